"""Logins and refusals: nothing is lost to them, and each gets its cause named."""

import signal
import subprocess

import pytest
from helpers import plant
from helpers.rig import accepts, edgeisvd, free_port, make_certificates, until

pytestmark = pytest.mark.usefixtures("mosquitto")

OPEN = "allow_anonymous true\n"
NODE = '[sparkplug]\ngroup = "site"\n'


def one_connection_a_login(site):
    """Return a function that writes the agent's config for such a listener."""
    port = free_port()
    site.broker = site.new_broker(f"{OPEN}listener {port} 127.0.0.1\nuse_username_as_clientid true")
    until(lambda: accepts(port))

    def configure(more=""):
        site.config = plant.write_config(site.folder, port, broker='username = "agent"', more=more)

    return configure


def test_a_tool_with_the_agents_login_leaves_its_backlog_alone(site):
    configure, (x, y) = one_connection_a_login(site), plant.rows((50,))
    configure()
    site.start().stop()
    site.send(x, y)
    refusal = edgeisvd("status", "-c", site.config, expect=2).stderr
    assert "use_username_as_clientid" in refusal and "[tools]" in refusal
    configure('[tools]\nusername = "operator"')
    agent = site.start()
    assert site.scored(10) == plant.expected_scores(x, y)
    assert "agent: online" in edgeisvd("status", "-c", site.config).stdout
    assert agent.log.count("connected") == 1


def test_sparkplug_does_not_fight_the_agent_for_its_login(site):
    configure = one_connection_a_login(site)
    host, (x, y) = site.new_client("spBv1.0/#"), plant.rows((50,))
    configure()
    site.start().stop()
    site.send(x, y)
    configure(NODE)
    agent = site.start()
    site.scada.wait("status", lambda s: s["online"] and "in [sparkplug]" in str(s["outputs"]))
    site.scada.wait("status", lambda s: s["online"] and s["monitors"]["pump"]["paired"] == 50)
    assert not host.heard and agent.log.count(": connected") <= 3
    configure(NODE + 'username = "node"')
    agent.process.send_signal(signal.SIGHUP)
    until(lambda: host.heard)
    site.scada.wait("status", lambda status: status["online"] and not status["outputs"])


def test_a_certificate_that_is_not_accepted(site):
    make_certificates(here := site.folder)
    line = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=127.0.0.1 "
        "-keyout server.key -out server.crt -CA ca.crt -CAkey ca.key"
    )
    subprocess.run(line.split(), cwd=here, check=True, capture_output=True)
    port = free_port()
    plain = site.new_broker(
        f"{OPEN}listener {port} 127.0.0.1\ncertfile {here}/server.crt\nkeyfile {here}/server.key"
    ).port
    until(lambda: accepts(port))
    for where, authority, cause in [
        (port, "ca", "subjectAltName, as IP:127.0.0.1"),
        (port, "other-ca", "ca_file must be the certificate of the authority"),
        (plain, "ca", "port for TLS"),
    ]:
        config = plant.write_config(here, where, broker=f'ca_file = "{authority}.crt"')
        assert cause in edgeisvd("status", "-c", config, expect=1).stderr


def test_waiting_for_a_primary_host_is_told(site):
    site.configure(more=NODE + 'primary_host = "scada"')
    agent = site.start(prepare="import edgeisvd.outputs.sparkplug as s; s.HOST_PATIENCE = 0")
    site.scada.wait("status", lambda status: "spBv1.0/STATE/scada" in str(status["outputs"]))
    assert "primary_host" in agent.log
    site.scada.publish("spBv1.0/STATE/scada", {"online": True, "timestamp": 1}, retain=True)
    site.scada.wait("status", lambda status: not status["outputs"])
