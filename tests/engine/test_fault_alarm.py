"""The fault alarm beside the link alarm: its events, commands, reloads and restarts."""

import shutil

import msgspec
import pytest
from helpers import plant
from helpers.fault_plant import model, rows

STEP = 8.0


@pytest.fixture
def pump(agent, tmp_path):
    """Makes an engine with a model that has both detectors, and sends it these phases."""

    def make(*phases, **parts):
        model().save(tmp_path / "pump.model")
        run = agent(**parts)
        run.send(*rows(*phases))
        return run

    return make


def told(run):
    return [(event.channel, event.event) for event in run.engine.results.events]


def states(run):
    return [run.monitor.alarm_state(alarm).state for alarm in run.monitor.alarms.values()]


def test_it_names_the_sensor_and_leaves_the_link_alarm_alone(pump):
    run = pump((300, 0), (60, STEP))
    assert told(run) == [("fault_event", "raised")] and states(run) == ["normal", "unacknowledged"]
    (event,), state = run.events, msgspec.to_builtins(run.monitor.alarm_state(run.monitor.fault))
    worst = event["sensors"][0]
    assert (event["scope"], worst["side"], worst["name"], worst["kind"]) == (
        "y",
        "y",
        "flow",
        "high",
    )
    assert worst["actual"] > worst["expected"] + STEP / 4 and event["score"] > 1
    assert event["message"].startswith("flow is ") and "motor" in event["message"]
    assert abs(event["since"] - (plant.START + 300)) <= 10 and event["severity"] == "minor"
    assert all(state[key] == event[key] for key in ("id", "scope", "sensors", "message"))
    status = run.monitor.status()
    assert status.fault.active and status.fault.score > 1 and not status.active


def test_it_clears_when_the_sensor_returns(pump):
    run = pump((300, 0), (60, STEP), (200, 0))
    assert run.told == ["raised", "cleared"]
    cleared = run.events[1]
    assert cleared["message"].startswith("Back to normal") and not cleared["became_normal"]
    assert cleared["time"] > plant.START + 360


def test_a_lasting_change_is_not_called_back_to_normal(pump):
    lasting = model()._faults.normal_after * model().subgroup
    run = pump((300, 0), (lasting + 400, STEP))
    assert run.told == ["raised", "cleared"]
    cleared = run.events[1]
    assert cleared["became_normal"] and "now counts as normal" in cleared["message"]
    assert cleared["time"] >= plant.START + 300 + lasting


def test_the_agent_and_the_library_give_the_same_scores_across_restarts(pump):
    x, y = rows((300, 0), (100, STEP))
    run = pump((0, 0))
    for start in range(0, 400, 37):
        run.send(x[start : start + 37], y[start : start + 37])
        run.restart()
    expected = model().monitor().update_many(x, y).fault_score
    assert [point.fault_score for _, point in run.engine.results.points] == [*expected]
    assert run.events == pump((300, 0), (100, STEP)).events
    assert run.monitor.alarm_state(run.monitor.fault).sensors[0].name == "flow"


@pytest.mark.parametrize(
    ("keys", "severity"),
    [('severity = "critical"', "major"), ('severity = "warning"', "warning"),
     ('fault_severity = "critical"', "critical")],
)  # fmt: skip
def test_its_severity(pump, keys, severity):
    assert pump((300, 0), (60, STEP), monitor=keys).events[0]["severity"] == severity


def test_an_acknowledgement_finds_it_by_its_event(pump):
    run = pump((300, 0), (60, STEP))
    assert "present alarm" in run.command("acknowledge", event="1-0").error
    assert run.command("acknowledge", event=run.events[0]["id"], alarm="link").error
    reply = run.command("acknowledge", event=run.events[0]["id"])
    assert reply.ok and reply.state == "acknowledged" and states(run) == ["normal", "acknowledged"]


@pytest.mark.parametrize(
    ("which", "expected"),
    [(None, ["shelved", "shelved"]), ("link", ["shelved", "unacknowledged"]),
     ("fault", ["normal", "shelved"])],
)  # fmt: skip
def test_a_command_is_for_both_alarms_unless_it_names_one(pump, which, expected):
    run = pump((300, 0), (60, STEP), monitor="stale_after = 1000")
    assert run.command("shelve", seconds=10, alarm=which).state == "shelved"
    assert states(run) == expected
    run.restart()
    run.wait(11)
    assert states(run) == ["normal", "unacknowledged"]


def test_a_latched_one_stays_until_it_is_reset(pump):
    run = pump((300, 0), (60, STEP), (200, 0), monitor="latch = true")
    assert states(run) == ["normal", "unacknowledged"]
    assert run.command("reset", alarm="fault").ok and told(run)[-1] == ("fault_event", "reset")
    assert states(run) == ["normal", "normal"]


@pytest.mark.parametrize("way", ["turned off", "no fault detector"])
def test_it_ends_with_an_event_when_a_reload_takes_it_away(pump, way, tmp_path):
    run = pump((300, 0), (60, STEP))
    assert run.reload() == [] and states(run) == ["normal", "unacknowledged"]
    if way == "no fault detector":
        shutil.copy(plant.MODEL, tmp_path / "pump.model")
    losses = run.reload(monitor="fault_alarm = false" * (way == "turned off"))
    assert "no longer has a fault alarm" in losses[-1] and way in run.events[-1]["message"]
    assert told(run) == [("fault_event", "raised"), ("fault_event", "reset")]
    assert [*run.monitor.alarms] == ["alarm"] and run.monitor.status().fault is None
    assert run.command("shelve", alarm="fault").error == "the monitor has no fault alarm"


def test_it_ends_with_an_event_when_its_monitor_is_removed(pump):
    run = pump((300, 0), (60, STEP))
    run.config.write_text(run.config.read_text().replace("monitor.pump", "monitor.other"))
    run.reload()
    assert told(run)[-1] == ("fault_event", "reset") and "removed" in run.events[-1]["message"]


def test_relearning_accepts_it(pump):
    x, y = rows((300, 0), (400, STEP))
    run = pump((0, 0), monitor="learn = 200\nlatch = true")
    run.send(x[:360], y[:360])
    assert run.command("relearn").ok and states(run)[1] == "acknowledged"
    run.send(x[360:560], y[360:560])
    run.monitor.adopt("", model(), run.now, run.wall)
    assert told(run)[-1] == ("fault_event", "reset") and not run.monitor.fault.active


def test_rows_at_a_wrong_rate_do_not_raise_it(pump):
    run = pump((0, 0))
    for topic, payload in plant.messages(*rows((100, 0), (60, STEP))):
        run.publish(topic, payload | {"ts": 3 * payload["ts"] - 2 * plant.START})
    run.wait(1)
    assert run.monitor.scorer.points(1)[0].fault_score > 1
    assert run.events == [] and states(run) == ["degraded", "degraded"]


def test_an_advisory_has_a_size_and_a_direction(pump):
    run = pump((300, 0), (100, -STEP))
    (advisory,) = [told for told in run.monitor.advisories if told.name == "flow"]
    assert (advisory.kind, advisory.direction) == ("shifted", "low")
    assert advisory.size == pytest.approx(STEP, rel=0.4)


@pytest.mark.parametrize(("side", "events"), [("x", []), ("y", ["raised"])])
def test_it_can_be_kept_to_one_side(pump, side, events):
    assert pump((300, 0), (60, STEP), monitor=f'fault_alarm = "{side}"').told == events


def test_a_limit_factor_divides_both_scores(pump):
    usual, quieter = (
        [point for _, point in pump((300, 0), monitor=keys).engine.results.points]
        for keys in ("", "limit_factor = 2")
    )
    for name in ("score", "fault_score"):
        halves = [getattr(point, name) / 2 for point in usual]
        assert max(halves) > 0.1 and [getattr(p, name) for p in quieter] == pytest.approx(halves)
