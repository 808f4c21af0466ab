"""Wrong clocks, rates and names are named, and not blamed on the plant."""

import pytest
from helpers import plant, recipes

from edgeisvd import fit


@pytest.fixture(scope="module")
def linked():
    x, y, _, _ = recipes.schedule("A", 10**6).sample(8000)
    names = {"x_names": plant.X_NAMES, "y_names": plant.Y_NAMES}
    return fit(x[:3000], y[:3000], arl0=1e5, period=1, **names), x[3000:], y[3000:]


@pytest.fixture
def run(agent, linked, tmp_path):
    linked[0].save(tmp_path / "pump.model")
    return agent()


def send_live(run, x, y, x_ahead=0, y_ahead=0, step=1, rename=None):
    messages = list(plant.messages(x, y))
    for both in zip(messages[::2], messages[1::2], strict=True):
        run.wait(step)
        for (topic, payload), ahead in zip(both, (x_ahead, y_ahead), strict=True):
            values = {(rename or {}).get(n, n): v for n, v in payload["values"].items()}
            run.publish(topic, {"ts": run.wall + ahead, "values": values})


def warnings(run):
    return [line.text for line in run.engine.results.log_lines if line.level > 20]


@pytest.mark.parametrize(
    "ahead,told,cure",
    [
        ((3, 0), "motor's clock_offset to -3", {"motor": "clock_offset = -3"}),
        ((0, -3), "its clock_offset: to 3", {"loop": "clock_offset = 3"}),
        ((-5000, -4997), "loop's clock_offset to -3", {"loop": "clock_offset = -3"}),
    ],
)
def test_skew_is_a_condition_and_no_alarm_and_can_be_corrected(run, linked, ahead, told, cure):
    _, x, y = linked
    send_live(run, x[:1000], y[:1000], *ahead)
    assert max(run.scores.values()) > 1 and not run.told
    (line,) = warnings(run)
    assert run.alarm.state == "degraded" and told in run.alarm.reason in line
    run.reload(**cure)
    send_live(run, x[1000:2000], y[1000:2000], *ahead)
    assert (run.alarm.state, run.alarm.condition, run.told) == ("normal", "ok", [])


def test_a_side_that_is_merely_late_still_raises_its_alarms(run, linked):
    x, y, _, _ = recipes.schedule("A", 10**6).sample(300, 4.0)
    messages = list(plant.messages(x, y))
    for motor, loop in zip(messages[10::2], messages[1::2], strict=False):
        run.wall = motor[1]["ts"]
        run.publish(*motor), run.publish(*loop), run.wait(0.01)
    assert run.told_of_links == ["raised"] and "merely come late" in run.alarm.reason
    run.reload(loop="clock_offset = 0")
    run.wait(1)
    assert run.alarm.condition == "ok"


def test_batches_and_backlogs_are_no_skew(run, linked):
    messages = list(plant.messages(linked[1][:2000], linked[2][:2000]))
    for start in range(0, 4000, 100):
        for side in (0, 1):
            for message in messages[start + side : start + 100 : 2]:
                run.publish(*message)
        run.wait(1)
    assert not warnings(run)


@pytest.mark.parametrize("step,told", [(0.1, "every 0.1 s"), (2, "every 2 s")])
def test_another_rate_is_a_condition_and_no_alarm(run, linked, step, told):
    _, x, y = linked
    send_live(run, x[:100].repeat(10, axis=0) + x[1000:2000] / 9, y[:1000], step=step)
    (line,) = warnings(run)
    assert told in run.alarm.reason in line and max(run.scores.values()) > 1 and not run.told
    send_live(run, x[2000:3000], y[2000:3000])
    assert (run.alarm.condition, run.told) == ("ok", [])


@pytest.mark.parametrize("before,how", [(0, "never arrived"), (50, "stopped arriving")])
def test_a_renamed_sensor_is_named(run, linked, before, how):
    _, x, y = linked
    send_live(run, x[:before], y[:before])
    send_live(run, x[50:100], y[50:100], rename={"heat": "Heat"})
    reason = f"heat has {how} from motor (did you mean 'Heat'?)"
    assert (run.alarm.state, run.alarm.reason) == ("degraded", reason)
    assert warnings(run) == [f"pump: degraded: {reason}"]
    run.reload(motor='rename = { Heat = "heat" }')
    send_live(run, x[100:120], y[100:120], rename={"heat": "Heat"})
    assert run.alarm.condition == "ok"
