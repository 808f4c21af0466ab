"""What a new config or model keeps, and what it resets."""

import gc
import weakref

import pytest
from helpers import plant

HARMLESS = {
    "an unused topic": {"motor": 'topics = ["plant/motor", "plant/spare"]'},
    "a wider filter": {"loop": 'topics = ["+/loop"]'},
    "a rename": {"motor": 'rename = { Amps = "amps" }'},
    "a time zone": {"motor": 'timezone = "Europe/Berlin"'},
    "the sensors spelled out": {"motor": 'sensors = ["heat", "speed", "current"]'},
    "alarm rules": {"monitor": 'on_delay = 9\nseverity = "minor"'},
    "a tolerance": {"monitor": "tolerance = 0.1"},
    "the fit's options": {"monitor": "arl0 = 5000"},
}


@pytest.mark.parametrize("edit", HARMLESS)
def test_a_harmless_edit_keeps_the_alarm_and_the_chart(agent, edit):
    run, (x, y) = agent(), plant.rows((150, 4.0))
    run.send(x[:103], y[:103])
    before = run.alarm
    assert run.reload(**HARMLESS[edit]) == []
    assert (run.alarm.id, run.alarm.state, run.told) == (before.id, "unacknowledged", ["raised"])
    run.send(x[103:], y[103:])
    assert run.scores == plant.expected_scores(x, y)


@pytest.mark.parametrize("edit", HARMLESS)
def test_a_harmless_edit_keeps_the_learnt_rows(agent, edit):
    run, (x, y) = agent(monitor="learn = 300"), plant.rows((200,))
    run.send(x[:150], y[:150])
    parts = HARMLESS[edit] | {"monitor": "learn = 200\n" + HARMLESS[edit].get("monitor", "")}
    assert run.reload(**parts) == []
    run.send(x[150:], y[150:])
    assert b"".join(pair.x for pair in run.monitor.fit_job().pairs) == x.tobytes()


def test_a_rename_reaches_the_rows_learnt_so_far(agent):
    run, (x, y) = agent(monitor="learn = 200"), plant.rows((200,))
    run.send(x[:150], y[:150])
    run.reload(monitor="learn = 200", motor='rename = { heat = "temperature" }')
    run.send(x[150:], y[150:])
    job = run.monitor.fit_job()
    assert job.names[0] == ["current", "speed", "temperature"]
    assert b"".join(pair.x for pair in job.pairs) == x.tobytes()


@pytest.mark.parametrize(
    "motor,reason",
    [
        ('sensors = ["current", "speed"]', "the sensors of x have changed"),
        ('name = "motor.{field}"', "the sensors of x have changed"),
        ('topics = ["plant/other-motor"]', "x comes from other topics"),
    ],
)
def test_other_sensors_drop_the_learnt_rows_and_say_so(agent, motor, reason):
    run = agent(monitor="learn = 200")
    run.send(*plant.rows((150,)))
    losses = run.reload(monitor="learn = 200", motor=motor)
    assert losses == [f"pump: the 150 rows learnt so far are dropped, since {reason}"]
    assert run.monitor.status().learning.rows == 0


def test_another_sensor_under_a_models_name_restarts_the_chart(agent):
    run = agent(motor='rename = { T1 = "heat" }')
    run.send(*plant.rows((100, 4.0)))
    (loss,) = run.reload(motor='rename = { T2 = "heat" }')
    assert "other sensors are renamed to heat; the alarm stays" in loss
    assert run.alarm.active and run.monitor.status().subgroup == 0


def test_another_way_of_pairing_keeps_the_chart_and_counts_what_waited(agent):
    run, (x, y) = agent(), plant.rows((100,))
    run.send(x[:50], y[:50])
    run.publish("plant/motor", {"ts": plant.START + 49.9, "values": [1, 2, 3]})
    assert "1 samples that wait" in run.reload(monitor='pair_by = "key"')[0]
    run.send(x[50:], y[50:])
    assert run.scores == plant.expected_scores(x, y)
    assert run.monitor.status().dropped == {"unmatched": 1}


def test_under_a_new_model_the_alarm_stands_until_the_plant_is_normal(agent, tmp_path):
    run = agent(monitor="off_delay = 1")
    run.send(*plant.rows((300, 1.0)))
    raised, before = run.alarm, run.told
    plant.other_model().save(tmp_path / "pump.model")
    assert "the model has changed; the alarm stays" in run.reload()[0]
    assert (run.alarm.id, run.alarm.condition, run.monitor.status().score) == (
        raised.id,
        "waiting",
        None,
    )
    run.send(*plant.rows((200,), seed=1))
    assert run.told == before, "an empty chart is no sign of a normal plant"
    run.send(*plant.rows((300,), seed=2))
    assert run.told == [*before, "cleared"] and "by the new chart" in run.events[-1]["message"]


@pytest.mark.parametrize("suppress,resume", [("shelve", "unshelve"), ("disable", "enable")])
def test_a_latch_outlasts_suppression_and_a_new_model(agent, tmp_path, suppress, resume):
    run = agent(monitor="latch = true")
    run.send(*plant.rows((60, 4.0), (700,)))
    message, state = run.alarm.message, run.command(suppress).state
    plant.other_model().save(tmp_path / "pump.model")
    run.reload()
    assert run.alarm.state == state
    assert run.command(resume).state == "unacknowledged" and run.alarm.message == message


@pytest.mark.parametrize("command", [None, "shelve", "disable"])
def test_a_removed_monitor_ends_its_alarm_with_an_event(agent, command):
    run = agent()
    run.send(*plant.rows((100, 4.0)))
    if command:
        run.command(command)
    run.config.write_text(run.config.read_text().replace("monitor.pump", "monitor.other"))
    assert run.reload() == ["pump: the monitor is removed, which ends its alarm"]
    last = run.events[-1]
    assert (last["monitor"], last["event"], last["state"]) == ("pump", "reset", "normal")
    assert "removed from the config" in last["message"]


def test_a_reload_shares_the_model_and_lets_the_old_monitor_go_at_once(agent):
    pump = agent()
    pump.send(*plant.rows((52, 0)))
    _old_engine, scorer, model = (
        pump.engine,
        weakref.ref(pump.monitor.scorer),
        pump.monitor.model_file,
    )
    gc.disable()
    try:
        pump.reload()
        assert scorer() is None and pump.monitor.model_file is model
    finally:
        gc.enable()
    assert pump.monitor.status().paired == 52
