"""Mosquitto on MQTT 3.1.1 confirms what it discards. Someone must be told all the same."""

import json
import signal

import pytest
from helpers import plant
from helpers.rig import edgeisvd, until

pytestmark = pytest.mark.usefixtures("mosquitto")

OPEN = "allow_anonymous true\n"
HASTY = (
    "import edgeisvd.mqtt.read_back as r, edgeisvd.agent.daemon as d, edgeisvd.outputs.events as m,"
    " edgeisvd.outputs.retained as s;"
    "r.PATIENCE, d.TICK, m.REFUSAL_PAUSE, s.RETRY_PAUSE = 0.2, 0.03, 0.1, 0.1"
)
AGENTS_TOPICS = "user agent\ntopic read plant/#\n"


def with_acl(site, rules, **parts):
    """The SCADA and the sensors may do anything, and the agent what the rules allow."""
    acl = site.folder / "acl"
    acl.write_text(f"topic readwrite #\n{AGENTS_TOPICS}{rules}\n")
    site.broker = site.new_broker(f"{OPEN}acl_file {acl}")
    site.configure(**{"broker": 'username = "agent"'} | parts)
    return acl


def test_an_alarm_and_its_event_get_past_a_size_limit(site):
    site.broker = site.new_broker(OPEN + "message_size_limit 450")
    site.configure()
    agent = site.start(prepare=HASTY)
    site.send(*plant.rows((100, 4.0)))
    alarm = site.scada.wait("pump/alarm", lambda alarm: alarm["active"])
    assert site.scada.wait("pump/event")["id"] == alarm["id"]
    assert "without a word; check its message size limit" in agent.log
    status = site.scada.wait("status", lambda status: not status["outbox"]["waiting"])
    assert status["online"] and status["unsent"]["discarded"]
    assert "unacknowledged" in edgeisvd("status", "-c", site.config).stdout


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_the_agent_is_not_online_while_the_broker_hides_an_alarm(site, protocol):
    login = f'username = "agent"\nprotocol = "{protocol}"'
    acl = with_acl(site, "topic readwrite edgeisvd/#", broker=login)
    site.start(prepare=HASTY)
    site.scada.wait("pump/alarm")
    allowed = acl.read_text()
    site.broker.stop()
    acl.write_text(
        allowed.replace("readwrite edgeisvd/#", "read edgeisvd/#\ntopic edgeisvd/gw1/status")
    )
    site.broker.start()
    until(site.scada.mqtt.is_connected)
    site.send(*plant.rows((100, 4.0)))
    status = site.scada.wait("status", lambda s: s.get("outputs") and not s["online"])
    assert status["monitors"]["pump"]["active"] and not site.scada.last("pump/alarm")["active"]
    told = edgeisvd("status", "-c", site.config, expect=1).stdout
    assert "OFFLINE" in told and ("ACL" if protocol != "5" else "Not authorized") in told

    acl.write_text(allowed)
    site.broker.process.send_signal(signal.SIGHUP)
    site.scada.wait("pump/alarm", lambda alarm: alarm["active"])
    site.scada.wait("status", lambda status: status["online"] and not status["outputs"])


def test_an_agent_that_may_not_read_its_topics_works_and_says_so(site):
    with_acl(site, "topic write edgeisvd/#")
    agent = site.start(prepare=HASTY)
    site.send(*plant.rows((100, 4.0)))
    site.scada.wait("pump/event")
    status = site.scada.wait("status", lambda s: s["unsent"] and not s["outbox"]["waiting"])
    assert status["online"] and not status["outputs"] and status["unsent"].keys() == {"unverified"}
    assert len(site.scada.all("pump/event")) == 1 and "cannot be noticed" in agent.log


def test_a_birth_that_is_discarded_is_told(site):
    site.broker = site.new_broker(OPEN + "message_size_limit 300")
    site.configure(more='[sparkplug]\ngroup = "site"')
    agent = site.start(prepare=HASTY)
    until(lambda: "bytes on spBv1.0/site/NBIRTH/gw1" in agent.log)


def test_a_retained_command_over_a_plain_bridge_runs_once(site):
    """Without try_private the local broker learns only at a reconnect that it is retained."""
    central = site.new_broker()
    operator = site.new_client(broker=central)
    site.broker = site.new_broker(
        f"{OPEN}connection up\naddress 127.0.0.1:{central.port}\ntry_private false\n"
        "restart_timeout 1 1\ntopic edgeisvd/+/+/cmd in 0\ntopic edgeisvd/+/status out 0"
    )
    site.configure(agent=plant.COMMANDS)
    site.start(prepare="import edgeisvd.engine.commands as c; c.REPEAT_WINDOW = 0")
    operator.wait("status", lambda status: status["online"])
    operator.publish("edgeisvd/gw1/pump/cmd", json.dumps({"command": "shelve"}), retain=True)
    assert site.scada.wait("pump/reply")["ok"] and site.command(command="unshelve")["ok"]
    central.stop()
    central.start()
    second_reply = until(lambda: site.scada.all("pump/reply")[2:])[0]
    assert "retains this command" in second_reply["error"] and second_reply["state"] == "normal"
