"""The alarm's lifecycle, commands and conditions, on the engine alone."""

import json

import numpy as np
import pytest
from helpers import plant

from edgeisvd import fit
from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.alarms.lifecycle import Lifecycle
from edgeisvd.engine.health import as_message
from edgeisvd.sim import Process


def events_of(scores, deadband=0.1, trusted=True, **rules):
    lifecycle = Lifecycle()
    told = (lifecycle.see("", score, trusted, AlarmRules(**rules), deadband) for score in scores)
    return [(i, event) for i, event in enumerate(told) if event]


def test_a_score_that_hovers_at_the_limit_raises_once():
    scores = np.random.default_rng(0).normal(1, 0.06, 5000)
    assert [event for _, event in events_of(scores)] == ["raised"]
    assert len(events_of(scores, deadband=0, off_delay=1)) > 1000


def test_delays_deadband_and_latch():
    scores = [2, 0, 2, 2, 0.5, 0.95, 0.5, 0.5, 2, 2]
    assert events_of(scores, on_delay=2, off_delay=2) == [
        (3, "raised"),
        (7, "cleared"),
        (9, "raised"),
    ]
    assert events_of(scores, off_delay=1, latch=True) == [(0, "raised")]
    assert events_of(scores, off_delay=1, trusted=False) == [(0, "raised")]
    assert events_of([1.0] * 5) == []


def test_the_way_through_returned_but_unacknowledged(agent):
    run = agent()
    run.send(*plant.rows((60, 4.0), (700,)))
    assert run.told == ["raised", "cleared"]
    alarm = run.alarm
    assert (alarm.active, alarm.state) == (False, "returned")
    assert "present alarm" in run.command("acknowledge", event="1-other").error
    assert run.command("acknowledge", event=alarm.id).state == "normal"
    assert run.alarm.id is None
    assert len({event["id"] for event in run.events}) == 3


def test_a_latched_alarm_needs_a_reset(agent):
    run = agent(monitor='latch = true\nseverity = "critical"')
    run.send(*plant.rows((60, 4.0), (700,)))
    assert run.command("acknowledge", event=run.events[0]["id"]).state == "acknowledged"
    run.restart()
    assert run.alarm.active and run.events[0]["severity"] == "critical"
    assert run.command("reset").state == "normal"
    run.send(*plant.rows((5,)))
    assert run.told == ["raised", "acknowledged", "reset"] and max(run.scores) == 153


@pytest.mark.parametrize("step", [-5 * 86400, 5 * 86400])
def test_timers_ignore_the_wall_clock(agent, step):
    run = agent()
    assert "at most 86400" in run.command("shelve", seconds=1e6).error
    run.command("shelve", seconds=50)
    run.send(*plant.rows((100, 4.0)))
    run.wall += step
    run.wait(49)
    run.restart()
    assert run.told == ["shelved"] and run.alarm.condition == "ok"
    run.wait(2)
    assert run.told == ["shelved", "unshelved", "raised"]
    run.wait(10)
    alarm = run.alarm
    assert (alarm.state, alarm.condition) == ("unacknowledged", "stale")


def test_a_short_shelving_releases_no_latch_but_a_reset_meanwhile_does(agent):
    run = agent(monitor="latch = true")
    run.send(*plant.rows((60, 4.0), (700,)))
    run.command("shelve", seconds=1)
    run.wait(2)
    assert run.told == ["raised", "shelved", "unshelved", "raised"]
    assert run.events[3]["message"] == run.events[0]["message"]
    run.command("shelve", seconds=2)
    run.command("reset")
    run.wait(3)
    assert run.told[4:] == ["shelved", "reset", "unshelved"] and not run.alarm.active


def test_out_of_service_is_silent_until_enabled(agent):
    run = agent()
    run.command("disable")
    run.send(*plant.rows((100, 4.0)))
    assert run.command("shelve").error == "the alarm is out of service"
    run.command("enable")
    assert run.told == ["disabled", "enabled", "raised"]


def test_commands_are_off_until_allowed(agent):
    assert "config allows" in agent(agent="").command("reset").error
    run = agent(agent='commands = ["shelve"]')
    assert not run.command("reset").ok and run.command("shelve").ok


def test_a_repeated_or_retained_command_does_nothing(agent):
    run = agent()
    run.command("shelve", id="a")
    run.command("unshelve")
    run.restart()
    assert "repeats" in run.command("shelve", id="a").error
    assert run.command("reset").ok and not run.command("reset").ok
    run.publish("edgeisvd/gw1/pump/cmd", {"command": "disable"}, retained=True)
    assert run.told == ["shelved", "unshelved", "reset"]


@pytest.mark.parametrize(
    "payload", [b"reset", b"[]", b"\xff", b'{"command": 1}', b'{"command": "rset"}', b"[" * 9999]
)
def test_a_wrong_command_gets_a_reply(agent, payload):
    run = agent()
    run.publish("edgeisvd/gw1/pump/cmd", payload)
    assert run.engine.results.replies[0].error and not run.events


def test_a_message_stays_on_one_line(agent):
    run = agent()
    run.command("reset", user="a\nb", comment="\x1b[2J")
    assert run.events[0]["message"] == r"Reset by a\nb (\x1b[2J)"


def test_missing_sensors_are_advised_and_then_degrade(agent):
    run = agent()
    x, y = plant.rows((400,))
    y[100:300, 0] = y[200:300, 1] = np.nan
    states = []
    for start in range(0, 400, 100):
        run.send(x[start : start + 100], y[start : start + 100])
        run.wait(1)
        advised = [(told.name, told.kind) for told in as_message(run.monitor.advisories).sensors]
        states.append((run.alarm.state, advised[:1]))
    missing = [("flow", "missing")]
    assert states[:3] == [("normal", []), ("normal", missing), ("degraded", missing)]
    assert states[3][0] == "normal" and run.scores == plant.expected_scores(x, y)


def test_a_classic_monitor_skips_and_counts_incomplete_rows(agent, tmp_path):
    model = plant.MODEL.with_name("classic.model")
    (tmp_path / "pump.model").write_bytes(model.read_bytes())
    run, (x, y) = agent(), plant.rows((14,))
    for i, word in enumerate([None, "nan", "None", "inf"]):
        for topic, payload in plant.messages(x[i : i + 1], y[i : i + 1], i):
            run.publish(topic, json.dumps(payload).replace(str(x[i, 0]), json.dumps(word)).encode())
    run.sent = 4
    run.send(x[4:], y[4:])
    assert run.scores == plant.expected_scores(x[4:], y[4:], model)
    assert run.monitor.counts["incomplete"] == 4


def test_an_alarm_clears_even_when_the_normal_score_is_near_1(agent, tmp_path):
    wide = Process(100, 100)
    model = fit(*wide.sample(1500), arl0=300, method="classic")
    assert model._usual_score > 0.9
    model.save(tmp_path / "pump.model")
    run = agent()
    for phase in ((100, 8.0), (1500, 0.0)):
        for row in zip(*wide.sample(*phase), strict=True):
            run.sent += 1
            for topic, values in zip(("plant/motor", "plant/loop"), row, strict=True):
                run.publish(topic, {"ts": run.sent, "values": values.tolist()})
    assert run.told[:2] == ["raised", "cleared"]


def test_a_redelivery_without_a_time_is_recognised(agent):
    run = agent()
    run.publish("plant/motor", [1, 2, 3], packet_id=7)
    run.restart()
    run.wait(1)
    run.publish("plant/motor", [1, 2, 3], packet_id=7, redelivered=True)
    run.publish("plant/motor", [1, 2, 3], packet_id=8, redelivered=True)
    assert run.monitor.status().pending == 2
    assert run.engine.router.counts["redelivered"] == 1


@pytest.fixture(scope="module")
def following_model():
    x, y = plant.rows((3000,))
    return fit(x, y, arl0=10_000, x_names=plant.X_NAMES, y_names=plant.Y_NAMES, period=1)


@pytest.mark.parametrize("phases,normal", [([(200, 1.0), (1500,)], False), ([(20_000, 1.0)], True)])
def test_a_clear_says_whether_the_link_became_normal(
    agent, tmp_path, following_model, phases, normal
):
    following_model.save(tmp_path / "pump.model")
    run = agent()
    run.send(*plant.rows(*phases, seed=1))
    raised, cleared = run.events[:2]
    assert (raised["scale"], raised["leader"], raised["became_normal"]) == (1, None, False)
    assert cleared["became_normal"] == ("now counts as normal" in cleared["message"]) == normal


def test_a_new_common_cause_has_its_own_list_of_advisories(agent, tmp_path, following_model):
    following_model.save(tmp_path / "pump.model")
    run, (x, y) = agent(), plant.rows((600,), seed=1)
    y[:, :2] += 1.2 * np.random.default_rng(0).normal(size=(600, 1))
    run.send(x, y)
    (cause,) = as_message(run.monitor.advisories).common_causes
    assert (cause.side, sorted(cause.sensors)) == ("y", ["flow", "pressure"])
    assert not run.told_of_links


def test_a_learning_monitor_takes_a_time_between_false_alarms(agent):
    run = agent(monitor='learn = 200\nfalse_alarm_every = "2h"\nfollow = false')
    run.send(*plant.rows((200,)))
    model = run.monitor.fit_job().run()
    assert (model.arl0, model.follow) == (7200 / 5, False)
