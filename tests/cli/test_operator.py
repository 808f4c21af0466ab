"""The commands that an operator uses beside a running agent."""

import shutil
import signal

import pytest
from helpers import plant
from helpers.rig import edgeisvd, free_port, until

pytestmark = pytest.mark.usefixtures("mosquitto")


def test_each_command_has_its_own_name(site):
    site.configure(agent=plant.COMMANDS)
    site.start()
    site.send(*plant.rows((100, 4.0)))
    site.scored(20)
    for line, state in (
        ("shelve --for 2h", "shelved"),
        ("unshelve pump", "unacknowledged"),
        ("relearn", "acknowledged"),
        ("relearn --cancel", "acknowledged"),
        ("reset --comment mended", "normal"),
    ):
        assert f"is now {state}" in edgeisvd(*line.split(), cwd=site.folder).stderr
    told = ["raised", "shelved", "unshelved", "raised", "acknowledged", "reset"]
    until(lambda: [event["event"] for event in site.scada.events()] == told)
    assert "for 2 hours" in site.scada.events()[1]["message"]
    lines = edgeisvd("status", cwd=site.folder).stdout.splitlines()
    assert lines[1].endswith("score -") and "no full subgroup yet" in lines[2]


def test_a_mistake_in_the_config_locks_no_operator_out(site):
    good = site.configure().read_text()
    site.start()
    for wrong in (good.replace("port =", "prot ="), good.replace("[monitor.pump]", "[monitor.p")):
        site.config.write_text(wrong)
        done = edgeisvd("status", cwd=site.folder)
        assert "agent: online" in done.stdout and "last loaded" in done.stderr
    shutil.move(site.config, site.folder / "state/copy.toml")  # as on another machine
    (site.folder / "state/copy.toml").write_text(good + "colour = red\nlach = true")
    refusal = edgeisvd("shelve", "-c", site.folder / "state/copy.toml", expect=2).stderr
    assert "rest of the file" in refusal and "add it to [agent] commands" in refusal


def test_check_says_what_a_reload_would_reset_and_the_alarm_stays(site):
    site.configure()
    agent = site.start()
    site.send(*plant.rows((100, 4.0)))
    site.scored(20)
    raised = site.scada.wait("pump/alarm", lambda alarm: alarm["active"])
    site.configure(motor='topics = ["plant/motor", "plant/spare"]')
    assert "alarms are kept" in edgeisvd("check", cwd=site.folder).stderr
    plant.other_model().save(site.folder / "pump.model")
    loss = "pump: the chart starts afresh, since the model has changed; the alarm stays"
    assert loss in edgeisvd("check", cwd=site.folder).stderr and loss not in agent.log
    agent.process.send_signal(signal.SIGHUP)
    alarm = site.scada.wait("pump/alarm", lambda alarm: alarm["condition"] == "waiting")
    assert (alarm["id"], alarm["state"]) == (raised["id"], "unacknowledged") and loss in agent.log


def test_init_needs_no_model(site):
    ports = "--port", site.broker.port, "--page-port", free_port()
    edgeisvd("init", "--id", "gw1", *ports, cwd=site.folder)
    site.config = site.folder / "edgeisvd.toml"
    site.start()
    assert site.scada.last("monitor/alarm")["reason"] == "0 % of 5000 rows collected"
    assert "--learn" in edgeisvd("init", "new.model", "-o", "b", expect=2, cwd=site.folder).stderr


def test_a_monitor_that_never_had_a_message_is_not_called_normal(site):
    site.configure()
    site.start()
    agent, monitor, _ = edgeisvd("status", cwd=site.folder).stdout.splitlines()
    assert agent == "agent: online; no message has come from motor and loop"
    assert monitor.split()[:2] == ["pump", "waiting"]


def test_check_live_knows_when_no_message_was_due(site):
    slow = 'x = "motor"\ny = "loop"\nmodel = "pump.model"\npair_by = "grid"\ninterval = 180\n'
    site.configure(more="".join(f"[monitor.m{i}]\n{slow}" for i in range(9)))
    done = edgeisvd("check", "--live", "--seconds", 0.1, expect=2, cwd=site.folder)
    assert "every 3 minutes" in done.stdout and "ACL" not in done.stdout
    assert len(done.stdout.splitlines()) == 2 and "needs --seconds 362" in done.stderr
    site.configure(monitor='pair_by = "grid"\ninterval = 0.01')
    assert "ACL" in edgeisvd("check", "--live", "--seconds", 0.1, expect=2, cwd=site.folder).stdout


def test_check_names_a_label_of_no_sensor(tmp_path):
    plant.write_config(tmp_path, motor='labels = { haet = "Winding", speed = "Speed" }')
    told = edgeisvd("check", cwd=tmp_path).stderr
    assert told.count("Warning") == 1 and "'haet'" in told and "did you mean 'heat'" in told
