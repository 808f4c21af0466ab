"""Nothing is lost: kills, outages, damaged files and a full disk, against Mosquitto."""

import json
import random
import resource
import signal
import sqlite3
import threading
import time
from contextlib import closing

import pytest
from helpers import plant
from helpers.observed import UPSET, model_with_both_alarms
from helpers.offline import Offline
from helpers.rig import edgeisvd, until

pytestmark = pytest.mark.usefixtures("mosquitto")

BURSTS = [(150, 0.0), (60, 4.0), (290, 0.0)]
JUMPY = "off_delay = 1\ndeadband = 0"


def unbroken(site, x, y):
    run = Offline(site.config)
    run.send(x, y)
    return run.events


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_kill_9_at_any_moment_changes_nothing(site, protocol):
    site.configure(broker=f'protocol = "{protocol}"', monitor=JUMPY)
    agent = site.start()
    x, y = plant.rows(*BURSTS * 12)

    def feed():
        for start in range(0, len(x), 20):
            site.send(x[start : start + 20], y[start : start + 20])
            time.sleep(0.015)

    feeder, rng = threading.Thread(target=feed), random.Random(0)
    feeder.start()
    for _ in range(8):
        time.sleep(rng.uniform(0, 0.05))
        agent.stop(signal.SIGKILL)
        agent = site.start(wait=False)
        moment = rng.choice(["watching", "connected", "connected"])
        until(lambda: moment in agent.log)  # noqa: B023
    feeder.join()
    scores, expected = site.scored(len(x) // 5), plant.expected_scores(x, y)
    # Points go out at QoS 0, so a kill may take a few with it; the scores are what must hold.
    assert scores.items() <= expected.items() and len(scores) > 0.95 * len(expected)
    events = unbroken(site, x, y)
    assert len(events) > 20
    until(lambda: len(site.scada.events()) >= len(events))
    assert site.scada.events() == events


def test_an_outage_and_a_kill_lose_no_event_upstream(site):
    upstream = site.new_broker()
    far = site.new_client("edgeisvd/#", "te/#", broker=upstream)
    site.configure(
        monitor=JUMPY, more=f'[upstream]\nport = {upstream.port}\nthin_edge = "te/device/main//"'
    )
    agent = site.start()
    far.wait("status", lambda status: status["online"])
    upstream.stop()
    x, y = plant.rows(*BURSTS * 3, (100, 4.0))
    site.send(x, y)
    site.scored(len(x) // 5)
    events = unbroken(site, x, y)
    site.scada.wait("status", lambda status: status["outbox"]["waiting"] == len(events))
    agent.stop(signal.SIGKILL)
    site.start()
    upstream.start()
    until(lambda: far.events() == events)
    assert far.wait("te/device/main///a/edgeisvd_pump")["event"] == events[-1]["id"]
    assert far.last("pump/alarm")["active"]
    site.send(*plant.rows((900,), seed=1))
    until(lambda: not [m for m in far.heard if m.topic.startswith("te/")][-1].payload)


def test_events_made_while_the_broker_is_down_arrive_after_it(site):
    site.configure(agent=plant.COMMANDS)
    agent = site.start()
    site.send(*plant.rows((100, 4.0)))
    site.scored(20)
    site.command(command="shelve", seconds=1)
    site.broker.stop()
    until(lambda: "unshelved" in agent.log)
    agent.stop(signal.SIGKILL)
    site.broker.start()
    site.start()
    told = ["raised", "shelved", "unshelved", "raised"]
    until(lambda: [event["event"] for event in site.scada.events()] == told)
    assert site.scada.last("pump/alarm")["state"] == "unacknowledged"


def test_a_paused_broker_blocks_no_input_and_thousands_of_events_drain(site):
    upstream = site.new_broker()
    far = site.new_client("edgeisvd/+/+/event", broker=upstream)
    site.configure(
        agent=plant.COMMANDS + "\noutbox_size = 1500", more=f"[upstream]\nport = {upstream.port}"
    )
    agent = site.start()
    until(lambda: agent.log.count("connected") == 2)
    upstream.process.send_signal(signal.SIGSTOP)
    for number in range(2000):
        site.scada.publish("edgeisvd/gw1/pump/cmd", {"command": "reset", "id": str(number)})
        if number % 100 == 99:
            until(lambda: len(site.scada.events()) > number)  # noqa: B023
    site.send(*plant.rows((10,)))
    site.scored(2)
    site.scada.wait("status", lambda status: status["outbox"] == {"waiting": 1500, "dropped": 500})
    upstream.process.send_signal(signal.SIGCONT)
    site.scada.wait("status", lambda status: status["outbox"]["waiting"] == 0)
    until(lambda: far.events()[-1500:] == site.scada.events()[-1500:])


def test_a_broker_that_lost_everything_gets_the_present_state(site):
    site.configure()
    site.start()
    site.send(*plant.rows((100, 4.0)))
    site.scored(20)
    alarm = site.scada.wait("pump/alarm", lambda alarm: alarm["active"])
    site.broker.process.kill()
    site.broker.process.communicate()
    site.broker.start()
    late = site.new_client()
    late.wait("pump/chart", lambda point: point["subgroup"] == 20)
    assert late.wait("pump/alarm") == alarm and len(late.all("pump/alarm")) == 1


@pytest.mark.parametrize(
    "damage", [lambda b: bytes(len(b)), lambda b: b[: len(b) // 2], lambda b: b""]
)
def test_a_damaged_checkpoint_is_set_aside_and_rebuilt(site, damage):
    site.configure()
    agent = site.start()
    x, y = plant.rows((200,))
    site.send(x[:103], y[:103])
    site.scored(20)
    agent.stop()
    newest = max((site.folder / "state").glob("state-*.bin"))
    newest.write_bytes(damage(newest.read_bytes()))
    site.start()
    site.send(x[103:], y[103:])
    assert site.scored(40) == plant.expected_scores(x, y)
    (name,) = site.scada.last("status")["storage"]["set_aside"]
    assert name.startswith(newest.name) and (site.folder / "state" / name).exists()


def test_it_starts_even_when_every_file_is_zeroed(site):
    site.configure()
    site.start().stop()
    for path in (site.folder / "state").iterdir():
        path.write_bytes(bytes(path.stat().st_size))
    site.start()
    x, y = plant.rows((100, 4.0))
    site.send(x, y)
    assert site.scored(20) == plant.expected_scores(x, y)
    assert until(site.scada.events)[0]["event"] == "raised"
    assert any("outbox" in name for name in site.scada.last("status")["storage"]["set_aside"])


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_is_visible_and_stops_no_alarm(site):
    site.configure()
    agent = site.start()
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (1, unlimited))  # every write fails
    x, y = plant.rows((100,), (100, 4.0), (50,))
    site.send(x[:200], y[:200])
    site.scada.wait("status", lambda status: "outbox" in (status["storage"]["problem"] or ""))
    assert until(site.scada.events)[0]["event"] == "raised"
    site.scored(40)
    resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    site.scada.wait("status", lambda status: status["storage"]["ok"])
    agent.stop(signal.SIGKILL)
    site.start()
    site.send(x[200:], y[200:])
    assert site.scored(50) == plant.expected_scores(x, y)


NO_WRITES = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1, -1))"


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
@pytest.mark.parametrize("is_disk_full", [False, True])
def test_both_alarms_outlive_two_kills_even_if_no_disk_has_taken_them(site, is_disk_full):
    upstream = site.new_broker()
    far = site.new_client(broker=upstream)
    upstream.stop()
    model_with_both_alarms().save(site.folder / "pump.model")
    site.configure(monitor="latch = true", more=f"[upstream]\nport = {upstream.port}")
    agent = site.start()
    if is_disk_full:
        resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    site.send(*UPSET)
    topics = {"pump/alarm": "pump/event", "pump/fault": "pump/fault_event"}
    raised = {topic: site.scada.wait(topic, lambda alarm: alarm["active"]) for topic in topics}
    since = {topic: len(site.scada.all(topic)) for topic in topics}
    for prepare in (NO_WRITES * is_disk_full, ""):
        agent.stop(signal.SIGKILL)
        site.scada.wait("status", lambda status: not status["online"])
        agent = site.start(wait=False, prepare=prepare)
        status = site.scada.wait("status", lambda status: status["online"])
        assert status["storage"]["ok"] == (not prepare)
    upstream.start()
    for topic, events in topics.items():
        later = {(alarm["active"], alarm["id"]) for alarm in site.scada.all(topic)[since[topic] :]}
        assert later == {(True, raised[topic]["id"])}
        assert far.wait(events)["id"] == raised[topic]["id"]
    assert far.last("pump/fault_event")["sensors"] == raised["pump/fault"]["sensors"] != []


def test_a_damaged_model_file_keeps_no_agent_down(site):
    site.configure()
    site.start().stop()
    (site.folder / "pump.model").write_bytes(b"")
    agent = site.start()
    assert "copy of its model" in site.scada.last("status")["config_problem"]
    x, y = plant.rows((50,))
    site.send(x, y)
    assert site.scored(10) == plant.expected_scores(x, y)
    (site.folder / "pump.model").write_bytes(plant.MODEL.read_bytes())
    agent.process.send_signal(signal.SIGHUP)
    site.scada.wait("status", lambda status: not status["config_problem"])


def test_a_new_model_never_resumes_old_state(site):
    site.configure()
    agent = site.start()
    site.send(*plant.rows((100, 4.0)))
    site.scored(20)
    agent.stop()
    x, y = plant.rows((10,), seed=3)
    plant.other_model().save(site.folder / "pump.model")
    site.start()
    assert site.scada.last("pump/alarm")["state"] == "unacknowledged"
    site.send(x[:10], y[:10])
    site.scada.wait("pump/chart", lambda point: point["subgroup"] == 2)
    scores = {point["subgroup"]: point["score"] for point in site.scada.all("pump/chart")[-2:]}
    assert scores == plant.expected_scores(x[:10], y[:10], site.folder / "pump.model")


def test_two_agents_cannot_share_a_state_folder(site):
    site.configure()
    running = site.start()
    assert "another agent" in edgeisvd("run", "-c", site.config, expect=2).stderr
    assert running.process.poll() is None


def test_commands_from_a_terminal_survive_a_kill_and_are_recorded(site):
    site.configure(agent=plant.COMMANDS)
    site.scada.publish(
        "edgeisvd/gw1/pump/cmd", {"command": "disable"}, retain=True
    ).wait_for_publish()
    agent = site.start()
    assert "no alarm" in edgeisvd("ack", "-c", site.config, expect=2).stderr
    site.send(*plant.rows((100, 4.0)))
    raised = site.scada.wait("pump/event")
    assert raised["id"] in edgeisvd("status", "-c", site.config).stdout
    edgeisvd("ack", "-c", site.config, "pump", "--user", "shift A", "--comment", "on it")
    assert (
        "by shift A (on it)"
        in site.scada.wait("pump/event", lambda e: e["event"] == "acknowledged")["message"]
    )
    agent.stop(signal.SIGKILL)
    assert "OFFLINE" in edgeisvd("status", "-c", site.config, expect=1).stdout
    agent = site.start()
    assert "pump: acknowledged" in edgeisvd("watch", "-c", site.config, "--seconds", 1).stdout
    edgeisvd("ack", "-c", site.config, "--command", "shelve", "--seconds", 0.5)
    until(
        lambda: [e["event"] for e in site.scada.events()][2:] == ["shelved", "unshelved", "raised"]
    )
    agent.stop()
    with closing(sqlite3.connect(site.folder / "state/outbox.sqlite")) as database:
        record = [json.loads(reply) for (reply,) in database.execute("SELECT reply FROM commands")]
    assert [(reply["command"], reply["ok"]) for reply in record] == [
        ("acknowledge", False),
        ("acknowledge", True),
        ("shelve", True),
    ]


def test_mqtt_5_ignores_a_command_that_is_retained_while_we_listen(site):
    site.configure(agent=plant.COMMANDS, broker='protocol = "5"')
    site.start()
    site.scada.publish("edgeisvd/gw1/pump/cmd", {"command": "disable"}, retain=True)
    assert site.command(command="reset")["state"] == "normal"


def test_relearning_accepts_the_present_and_keeps_the_old_model(site):
    site.configure(agent=plant.COMMANDS)
    site.config.write_text(site.config.read_text() + "learn = 1000\n")
    site.start()
    x, y = plant.rows((1400, 3.0))
    site.send(x[:100], y[:100])
    site.scored(20)
    assert site.command(command="relearn")["ok"]
    assert "still learning" in site.command(command="relearn")["error"]
    site.scada = site.new_client()
    site.send(x[100:], y[100:])
    site.scada.wait("pump/chart", lambda point: point["subgroup"] == 60)
    until((site.folder / "pump.model.1").exists)
    assert (site.folder / "pump.model.1").read_bytes() == plant.MODEL.read_bytes()
    site.scada.wait(
        "pump/alarm", lambda alarm: (alarm["state"], alarm["condition"]) == ("normal", "ok")
    )
