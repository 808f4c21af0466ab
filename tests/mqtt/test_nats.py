"""The agent on a second real broker: the MQTT listener of NATS."""

import os
import shutil
import signal
import subprocess
from types import SimpleNamespace

import pytest
from helpers import plant
from helpers.rig import accepts, edgeisvd, free_port, need, until

NATS = shutil.which("nats-server", path=os.environ["PATH"] + ":/usr/sbin:/usr/local/sbin")


@pytest.fixture
def site(site):
    need(NATS, "needs nats-server")
    port, folder = free_port(), site.folder / "nats"
    folder.mkdir()
    (folder / "nats.conf").write_text(
        f'server_name: test\nlisten: "127.0.0.1:{free_port()}"\n'
        f'jetstream {{ store_dir: "{folder}" }}\nmqtt {{ listen: "127.0.0.1:{port}" }}\n'
    )
    with subprocess.Popen([NATS, "-c", folder / "nats.conf", "-l", folder / "log"]) as server:
        try:
            until(lambda: server.poll() is not None or accepts(port))
            site.broker = SimpleNamespace(port=port)
            yield site
        finally:
            server.kill()


def test_scores_events_and_commands_across_a_kill(site):
    site.configure(agent=plant.COMMANDS)
    agent, (x, y) = site.start(), plant.rows((100, 4.0))
    site.send(x[:12], y[:12])
    # NATS would repeat what is unacknowledged only after its ack_wait, behind the newer messages.
    site.scada.wait("status", lambda status: status["monitors"]["pump"]["paired"] == 12)
    agent.stop(signal.SIGKILL)
    site.scada.wait("status", lambda status: not status["online"])
    site.send(x[12:], y[12:])
    agent = site.start()
    assert site.scored(20) == plant.expected_scores(x, y)
    raised = site.scada.wait("pump/event")
    assert raised["id"] in edgeisvd("status", "-c", site.config).stdout
    assert "now acknowledged" in edgeisvd("ack", "-c", site.config).stderr
    status = site.scada.wait("status", lambda s: s["monitors"]["pump"]["state"] == "acknowledged")
    assert not status["unsent"] and not status["outputs"], agent.log


def test_what_it_lacks_is_named(site):
    config = site.configure(broker='protocol = "5"')
    assert 'set protocol = "3.1.1"' in edgeisvd("status", "-c", config, expect=1).stderr
    site.configure(motor='topics = ["plant/motor 1"]')
    agent = site.start(wait=False)
    site.scada.wait("status", lambda status: status["refused_topics"] == ["plant/motor 1"])
    assert "no dot or space" in agent.log
