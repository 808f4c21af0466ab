"""The systemd unit and the Mosquitto snippets, with the programs that read them."""

import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from helpers import plant
from helpers.rig import free_port, make_certificates, need, until

FIRMWARE = Path(__file__).parents[2] / "firmware_config"


def test_the_unit_is_valid_and_confined(tmp_path):
    need(shutil.which("systemd-analyze"), "needs systemd-analyze")
    unit = tmp_path / "edgeisvd.service"
    text = (FIRMWARE / unit.name).read_text()
    unit.write_text(text.replace("/opt/edgeisvd/current/bin/edgeisvd", sys.executable))
    verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verdict.returncode == 0 and unit.name not in verdict.stderr, verdict.stderr
    report = subprocess.check_output(
        ["systemd-analyze", "security", "--offline=true", unit], text=True
    )
    assert float(re.search(r"exposure level.*: ([\d.]+)", report)[1]) <= 2.5


def test_the_local_broker_its_acl_and_its_bridge(site, mosquitto):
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
    site.configure(agent=plant.COMMANDS, broker='username = "edgeisvd"\npassword_file = "password"')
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
