"""The relearn command."""

import pytest
from helpers import plant

LEARN = "learn = 200"


@pytest.fixture
def relearning(agent):
    """Makes an engine with the usual model, in which relearn takes 200 rows."""

    def make(monitor=""):
        agent()
        return agent(monitor=f"{LEARN}\n{monitor}")

    return make


def test_the_old_model_goes_on_watching(relearning):
    run, (x, y) = relearning(), plant.rows((100,), (150, 4.0))
    run.send(x[:50], y[:50])
    assert run.command("relearn").ok and "still learning" in run.command("relearn", id="2").error
    assert (run.alarm.state, run.alarm.condition) == ("normal", "learning")
    run.restart()
    run.send(x[50:], y[50:])
    assert run.scores == plant.expected_scores(x, y) and run.told == ["reset", "raised"]
    run.finish_fit()
    assert run.alarm.state == "unacknowledged", "nobody has accepted this alarm"


def test_an_accepted_alarm_is_acknowledged_and_then_reset_with_the_new_model(relearning):
    run = relearning("latch = true")
    run.send(*plant.rows((100, 4.0)))
    assert run.command("relearn").state == "acknowledged"
    run.send(*plant.rows((200, 4.0)))
    assert run.alarm.active
    run.finish_fit()
    assert run.told == ["raised", "acknowledged", "reset"] and run.alarm.state == "normal"


def test_it_can_be_cancelled(relearning):
    run, (x, y) = relearning(), plant.rows((300,))
    assert "not relearning" in run.command("cancel_relearn").error
    run.command("relearn")
    run.send(x[:250], y[:250])
    assert run.monitor.fit_job() and run.command("cancel_relearn").ok
    run.send(x[250:], y[250:])
    assert not run.monitor.fit_job() and run.alarm.condition == "ok"
    assert run.scores == plant.expected_scores(x, y)


@pytest.mark.parametrize(
    "keys,expected",
    [
        ("", {"subgroup": 5, "method": "classic", "arl0": plant.other_model().arl0}),
        ('subgroup = 2\narl0 = 70\nmethod = "robust"', {"subgroup": 2, "arl0": 70, "rank": None}),
        ('false_alarm_every = "1d"', {"false_alarm_every": "1d", "arl0": None}),
    ],
)
def test_the_config_goes_before_the_old_models_options(agent, tmp_path, keys, expected):
    plant.other_model().save(tmp_path / "pump.model")
    run = agent(monitor=f"{LEARN}\n{keys}")
    run.command("relearn")
    run.send(*plant.rows((200,)))
    options = run.monitor.fit_job().options
    assert {key: options.get(key) for key in expected} == expected


@pytest.mark.parametrize("command", ["reset", "relearn"])
@pytest.mark.parametrize("suppress", ["shelve", "disable"])
def test_a_command_to_a_suppressed_alarm_is_an_event_too(relearning, suppress, command):
    run = relearning()
    state = run.command(suppress).state
    assert run.command(command, user="shift A").state == state
    last = run.events[-1]
    assert (len(run.events), last["state"]) == (2, state) and "by shift A" in last["message"]
