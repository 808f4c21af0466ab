"""Stops and recipes, as the agent meets them."""

import numpy as np
import pytest
from helpers import plant, recipes

from edgeisvd.spc.model import from_bytes


@pytest.fixture
def run(agent, tmp_path):
    recipes.model().save(tmp_path / "pump.model")
    return agent()


def send(run, rows):
    for message in recipes.messages(rows, run.sent):
        run.publish(*message)
    run.sent += len(rows.x)
    run.wait(0.1)


def expected_scores(*parts):
    x, y, running, mode = map(np.concatenate, zip(*parts, strict=True))
    points = recipes.model().monitor().update_many(x, y, running=running, mode=mode)
    return dict(enumerate(points.score.tolist(), 1))


def test_stops_and_switches_raise_nothing_and_give_the_librarys_scores(run):
    pump, parts = recipes.schedule(), []
    for rows in (103, 10, 9, 57, 2000):
        parts.append(pump.sample(rows))
        send(run, parts[-1])
        run.restart()
    assert run.scores == expected_scores(*parts) and not run.told
    assert run.monitor.status().dropped == {"stopped": 360, "warming_up": 90}


def test_a_stop_is_not_stale_and_an_alarm_stays_through_it(run):
    pump = recipes.schedule()
    send(run, pump.sample(110))
    assert (run.alarm.state, run.monitor.status().score) == ("stopped", None)
    send(run, pump.sample(120, {"B": 9.0}))
    run.wait(10_000)
    assert (run.alarm.state, run.alarm.condition) == ("unacknowledged", "stopped")
    assert run.events[0]["mode"] == "B" and "in mode B" in run.alarm.message
    send(run, pump.sample(13))
    assert (run.alarm.condition, run.alarm.reason) == ("waiting", "warming up")


def test_only_its_own_mode_clears_an_alarm(run):
    pump = recipes.schedule()
    send(run, pump.sample(1200, {"B": 4.0}))
    assert run.told_of_links == ["raised"]
    send(run, pump.sample(3600))
    assert run.told_of_links == ["raised", "cleared"]


def test_an_unknown_mode_is_visible_and_can_be_learnt_beside_the_others(run):
    pump, known = recipes.schedule("ABC"), []
    known.append(pump.sample(300))
    send(run, known[-1])
    assert (run.alarm.state, run.alarm.reason) == ("unknown_mode", "the model has no mode 'C'")
    run.reload(monitor="learn = 400\narl0 = 10000")
    while not (job := run.monitor.fit_job()):
        known.append(pump.sample(360))
        send(run, known[-1])
        run.restart()
    assert (job.mode, run.alarm.state, run.scores) == ("C", "learning", expected_scores(*known))
    run.monitor.adopt(job.mode, job.run(), run.now, run.wall)
    assert set(from_bytes(run.monitor.unsaved.content, "").modes) == {*"ABC"}
    known.append(pump.sample(720))
    send(run, known[-1])
    points = [point for _, point in run.engine.results.points]
    assert [p.score for p in points if p.mode != "C"] == [*expected_scores(*known).values()]
    assert sum(p.mode == "C" for p in points) > 35 and not run.told


def test_relearn_is_for_the_present_mode(run):
    pump = recipes.schedule()
    send(run, pump.sample(110))
    assert "not running" in run.command("relearn", id="1").error
    send(run, pump.sample(50))
    assert run.command("relearn").ok and run.monitor.learner.relearning == ["B"]


def test_a_retained_recipe_counts_but_not_over_a_newer_one(run):
    run.publish("plant/motor", {"ts": plant.START - 900, "recipe": "B"}, retained=True)
    assert run.monitor.intake.tags == {"recipe": "B"}
    send(run, recipes.schedule().sample(10))
    run.publish("plant/motor", {"ts": plant.START - 900, "recipe": "B"}, retained=True)
    assert run.monitor.status().mode == "A"


def test_a_wafer_keeps_its_own_recipe(run):
    run.reload(monitor='pair_by = "key"\nwarm_up = 0')
    rows = recipes.schedule(run=10, stop=0).sample(100)
    messages = list(plant.messages(rows.x, rows.y))
    for (topic, payload), recipe in zip(messages[::2], rows.mode.tolist(), strict=True):
        run.publish(topic, payload | {"recipe": recipe, "state": "run"})
    for topic, payload in messages[1::2]:
        run.publish(topic, payload | {"ts": payload["ts"] + 3600})
    assert "".join(point.mode for _, point in run.engine.results.points) == "AABB" * 5


def test_a_config_gives_an_old_model_a_run_condition(agent):
    run, (x, y) = agent(monitor="run_when = 'speed > -20'"), plant.rows((1000,))
    for start in range(100, 1000, 200):
        x[start : start + 50] = y[start : start + 50] = -50
    run.send(x, y)
    assert len(run.scores) == 150 and not run.told


def test_a_tag_that_never_comes_is_named(run):
    run.send(*recipes.schedule().sample(30)[:2])
    run.wait(1)
    assert run.alarm.state == "degraded" and "state and recipe has never" in run.alarm.reason
