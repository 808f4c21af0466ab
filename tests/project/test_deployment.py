"""The systemd unit and the Mosquitto snippets, with the programs that read them."""

import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

from helpers import plant
from helpers.rig import free_port, make_certificates, need, until

FIRMWARE = Path(__file__).parents[2] / "firmware_config"
LOGIN = 'username = "edgeisvd"\npassword_file = "password"\n'


def test_the_unit_is_valid_and_confined(tmp_path):
    need(shutil.which("systemd-analyze"), "needs systemd-analyze")
    unit = tmp_path / "edgeisvd.service"
    text = (FIRMWARE / unit.name).read_text()
    unit.write_text(text.replace("/opt/edgeisvd/current/bin/edgeisvd", sys.executable))
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0 and unit.name not in verified.stderr, verified.stderr
    report = subprocess.check_output(
        ["systemd-analyze", "security", "--offline=true", unit], text=True
    )
    assert float(re.search(r"exposure level.*: ([\d.]+)", report)[1]) <= 2.5


def shipped_brokers(site, queue=100000):
    """Start the local broker with its ACL and bridge, and the central one."""
    here = site.folder
    make_certificates(here)
    (here / "password").write_text("secret")
    (here / "passwords").write_text("sensors:secret\nedgeisvd:secret\nscada:secret\n")
    subprocess.run(["mosquitto_passwd", "-U", here / "passwords"], check=True)
    shutil.copy(FIRMWARE / "mosquitto/acl", here)
    secure = free_port()
    central = site.new_broker(
        f"allow_anonymous true\nlistener {secure} 127.0.0.1\ncafile {here}/ca.crt\n"
        f"certfile {here}/server.crt\nkeyfile {here}/server.key\nrequire_certificate true"
    )
    far = site.new_client("#", broker=central)
    snippets = "".join(
        (FIRMWARE / f"mosquitto/{name}.conf").read_text() for name in ("local", "bridge")
    )
    for ours, theirs in {
        "listener 1883 127.0.0.1": "",
        "scada.example.com:8883": f"127.0.0.1:{secure}",
        "max_queued_messages 100000": f"max_queued_messages {queue}",
        "restart_timeout 2 30": "restart_timeout 1",
        "certs/gw1": "client",
        "certs/": "",
        "/etc/mosquitto": str(here),
    }.items():
        assert ours in snippets
        snippets = snippets.replace(ours, theirs)
    site.broker = site.new_broker(snippets)
    site.scada, sensors = (
        site.new_client(prepare=lambda client, user=user: client.username_pw_set(user, "secret"))
        for user in ("scada", "sensors")
    )
    return central, far, sensors


def test_the_local_broker_its_acl_and_its_bridge(site, mosquitto):
    _, far, sensors = shipped_brokers(site)
    site.configure(agent=plant.COMMANDS, broker=LOGIN)
    site.start()
    far.wait("status", lambda status: status["online"])

    sensors.publish("edgeisvd/gw1/pump/cmd", {"command": "disable"})
    for message in plant.messages(*plant.rows((100, 4.0))):
        sensors.publish(*message)
    raised = far.wait("pump/event")
    assert raised["event"] == "raised" and not sensors.heard
    far.publish("edgeisvd/gw1/pump/cmd", {"command": "acknowledge", "event": raised["id"]})
    assert far.wait("pump/reply")["ok"] and site.command(command="reset")["ok"]
    until(lambda: len(far.events()) == 3)
    assert not [message for message in far.heard if message.topic.startswith("plant/")]


def test_a_long_outage_of_the_bridge_loses_no_event_and_repeats_no_command(site, mosquitto):
    """The queue is cut to 60, so that 300 statuses stand for the 500,000 of a month."""
    central, far, sensors = shipped_brokers(site, queue=60)
    config = site.configure(agent=plant.COMMANDS, broker=LOGIN)
    config.write_text(config.read_text().replace("interval = 0.2", "interval = 0.002"))
    hasty = (
        "import edgeisvd.agent.daemon as d, edgeisvd.engine.commands as e;"
        "d.TICK = 0.004; e.REPEAT_WINDOW = 0"
    )
    site.start(prepare=hasty)
    far.wait("status", lambda status: status["online"])
    far.publish("edgeisvd/gw1/pump/cmd", {"command": "reset"}, retain=True)
    assert far.wait("pump/reply")["ok"]

    central.stop()
    before = len(site.scada.all("status"))
    until(lambda: len(site.scada.all("status")) > before + 300)
    for message in plant.messages(*plant.rows((100, 4.0))):
        sensors.publish(*message).wait_for_publish()
        time.sleep(0.001)
    site.scada.wait("pump/event", lambda event: event["event"] == "raised")
    central.start()
    assert "retains this command" in far.wait("pump/reply", lambda reply: not reply["ok"])["error"]
    until(lambda: far.events() == site.scada.events())
    far.wait("pump/alarm", lambda alarm: alarm["active"])


def test_the_acl_lets_thin_edge_and_sparkplug_through(site, mosquitto):
    *_, sensors = shipped_brokers(site)
    host = site.new_client(
        "te/#", "spBv1.0/#", prepare=lambda c: c.username_pw_set("scada", "secret")
    )
    site.configure(
        broker=LOGIN + 'thin_edge = "te/device/main//"',
        motor='topics = ["te/+/+/+/+/m/+"]',
        more='[sparkplug]\ngroup = "site"',
    )
    site.start()
    for topic, payload in plant.messages(*plant.rows((100, 4.0))):
        sensors.publish(topic.replace("plant/motor", "te/device/main///m/motor"), payload)
    wanted = {
        "te/device/main///a/edgeisvd_pump",
        "spBv1.0/site/NBIRTH/gw1",
        "spBv1.0/site/NDATA/gw1",
    }
    until(lambda: wanted <= {message.topic for message in list(host.heard) if message.payload})


def test_an_event_that_the_acl_refuses_waits_in_the_outbox(site, mosquitto):
    acl = site.folder / "acl"
    acl.write_text("topic readwrite #\ntopic deny edgeisvd/+/+/event\n")
    site.broker = site.new_broker(f"allow_anonymous true\nacl_file {acl}")
    site.configure(broker='protocol = "5"')
    agent = site.start()
    site.send(*plant.rows((100, 4.0)))
    until(lambda: "refuses our events" in agent.log)
    acl.write_text("topic readwrite #\n")
    site.broker.process.send_signal(signal.SIGHUP)
    assert site.scada.wait("pump/event")["event"] == "raised"
