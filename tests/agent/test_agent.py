"""The agent's process, through a real broker: its main job, its connection and its config."""

import csv
import os
import signal
import socket
import subprocess
import time

import msgpack
import pytest
from helpers import plant
from helpers.rig import MOSQUITTO, Started, edgeisvd, make_certificates, until

from benchmarks.public_data import SKAB_X, SKAB_Y
from edgeisvd import load


@pytest.mark.parametrize("options", [["--method", "classic"], ["--subgroup", "1"]])
def test_real_measurements_from_file_to_alarm(site, data, options):
    header, *lines = (data / "skab/valve1/0.csv").read_text().splitlines(keepends=True)
    history, today, model = (site.folder / name for name in ("a.csv", "b.csv", "pump.model"))
    history.write_text("".join([header, *lines[:400]]))
    today.write_text("".join([header, *lines[400:]]))
    edgeisvd(
        "fit", history, "--x", ",".join(SKAB_X), "--y", ",".join(SKAB_Y), "-o", model, *options
    )
    replayed = list(csv.DictReader(edgeisvd("replay", model, today).stdout.splitlines()))
    site.configure(loop='format = "msgpack"')
    site.start()
    edgeisvd("feed", "-c", site.config, today)

    assert site.scored(len(replayed)) == {int(r["subgroup"]): float(r["score"]) for r in replayed}
    told = [(int(row["subgroup"]), row["event"]) for row in replayed if row["event"]]
    until(lambda: [(event["subgroup"], event["event"]) for event in site.scada.events()] == told)
    if "classic" in options:  # the robust method does not find this valve's closing
        raised = site.scada.events()[0]
        assert raised["x"][0]["name"] in SKAB_X and raised["y"][0]["name"] in SKAB_Y
        assert raised["event"] == "raised" and raised["x"][0]["name"] in raised["message"]


def test_status_follows_the_process(site):
    site.configure()
    agent = site.start()
    assert site.scada.last("pump/alarm")["active"] is False
    assert agent.stop() == 0
    site.scada.wait("status", lambda status: status == {"online": False})
    site.start().stop(signal.SIGKILL)
    site.scada.wait("status", lambda status: status == {"online": False})


def test_a_flood_of_bad_messages_is_counted_and_stops_nothing(site):
    site.configure(loop='format = "json"')
    agent = site.start()
    bad = [
        b"",
        b"\xff\xfe\x00",
        b"{",
        b'{"values": {}}',
        b'{"ts": "noon", "values": [1]}',
        b"[" * 5000,
    ]
    for number in range(2000):
        site.scada.publish("plant/motor", bad[number % len(bad)])
    site.scada.publish("plant/motor", bytes(5 << 20))
    x, y = plant.rows((10,))
    site.send(x, y)
    assert site.scored(2) == plant.expected_scores(x, y)
    status = site.scada.wait("status", lambda status: status["monitors"]["pump"]["paired"] == 10)
    dropped = status["subsystems"]["motor"]["dropped"]
    assert sum(dropped.values()) == 2001 and dropped["too_large"] == 1
    assert len(agent.log.splitlines()) < 12


def test_a_limited_chart_ends_on_the_newest_point(site):
    site.configure(agent="chart_interval = 1")
    site.start()
    x, y = plant.rows((500,))
    site.send(x, y)
    scores = site.scored(100)
    assert len(scores) < 50 and scores.items() <= plant.expected_scores(x, y).items()


def test_a_retained_sample_is_no_observation(site):
    x, y = plant.rows((6,))
    for message in plant.messages(x[:1], y[:1], -1):
        site.scada.publish(*message, retain=True).wait_for_publish()
    site.configure()
    site.start()
    site.send(x[1:], y[1:])
    assert site.scored(1) == plant.expected_scores(x[1:], y[1:])


def test_a_silent_side_is_never_normal(site):
    site.configure(monitor="stale_after = 0.5\nmax_pending = 20")
    site.start()
    x, y = plant.rows((300,))
    for topic, payload in plant.messages(x, y):
        if topic == "plant/motor":
            site.scada.publish(topic, payload)
    alarm = site.scada.wait("pump/alarm", lambda alarm: alarm["state"] == "stale")
    assert "loop" in alarm["reason"]
    status = site.scada.wait(
        "status", lambda s: s["monitors"]["pump"]["dropped"] == {"overflow": 280}
    )
    assert status["monitors"]["pump"]["pending"] == 20
    site.sent = 300
    site.send(x, y)
    until(lambda: any(alarm["condition"] == "ok" for alarm in site.scada.all("pump/alarm")))


def test_it_waits_for_a_broker_that_starts_later(site):
    site.configure()
    site.broker.stop()
    agent = site.start(wait=False)
    until(lambda: "cannot connect" in agent.log)
    site.broker.start()
    site.scada.wait("status", lambda status: status["online"])


def test_a_dead_network_thread_ends_the_process(site):
    site.configure()
    sabotage = "import paho.mqtt.client as m; m.Client.{} = lambda _: 1 / 0"
    for step in ("reconnect", "_handle_connack"):
        agent = site.start(wait=False, prepare=sabotage.format(step))
        assert agent.process.wait(60) == 1 and "ZeroDivisionError" in agent.log


@pytest.mark.parametrize("secret", ['password_file = "secret"', 'password_env = "SECRET"'])
def test_tls_with_a_client_certificate_and_a_password(site, mosquitto, secret):
    here = site.folder
    make_certificates(here)
    subprocess.run(["mosquitto_passwd", "-b", "-c", here / "users", "gw", "pa ss"], check=True)
    (here / "secret").write_bytes(b"pa ss\r\n")
    site.broker = site.new_broker(
        f"cafile {here}/ca.crt\ncertfile {here}/server.crt\nkeyfile {here}/server.key\n"
        f"require_certificate true\npassword_file {here}/users"
    )

    def log_in(client):
        client.tls_set(here / "ca.crt", here / "client.crt", here / "client.key")
        client.username_pw_set("gw", "pa ss")

    site.scada = site.new_client(prepare=log_in)
    access = f'cert_file = "client.crt"\nkey_file = "client.key"\nusername = "gw"\n{secret}\n'
    environment = os.environ | {"SECRET": "pa ss"}
    for wrong, complaint in (
        (access + 'ca_file = "other-ca.crt"', "certificate verify failed"),
        (access.replace('"gw"', '"nobody"') + 'ca_file = "ca.crt"', "refused: Not authorized"),
    ):
        site.configure(broker=wrong)
        agent = site.start(wait=False, env=environment)
        until(lambda: complaint in agent.log)  # noqa: B023
        assert agent.stop() == 0
    site.configure(broker=access + 'ca_file = "ca.crt"')
    agent = site.start(env=environment)
    x, y = plant.rows((500,))
    site.send(x, y)
    assert site.scored(100) == plant.expected_scores(x, y)
    assert "pa ss" not in agent.log


def test_changed_topics_take_effect_in_a_kept_session(site, mosquitto):
    site.configure(motor='topics = ["plant/old"]')
    site.start().stop()
    for _ in range(50):
        site.scada.publish("plant/old", {"values": [1, 2, 3]}).wait_for_publish()
    site.configure()
    site.start()
    site.scada.publish("plant/old", {"values": [1, 2, 3]})
    x, y = plant.rows((10,))
    site.send(x, y)
    assert site.scored(2) == plant.expected_scores(x, y)
    status = site.scada.wait("status", lambda status: status["monitors"]["pump"]["paired"] == 10)
    assert status["dropped"] == {"unknown_topic": 50}


def test_sighup_reloads_and_a_bad_config_changes_nothing(site):
    twin = '[monitor.twin]\nx = "motor"\ny = "loop"\nmodel = "pump.model"'
    site.configure()
    agent = site.start()
    x, y = plant.rows((150,))
    site.send(x[:52], y[:52])
    site.configure(monitor="colour = 1")
    agent.process.send_signal(signal.SIGHUP)
    assert "colour" in site.scada.wait("status", lambda s: s["config_problem"])["config_problem"]
    site.send(x[52:100], y[52:100])
    site.scored(20)
    site.configure(more=twin)
    agent.process.send_signal(signal.SIGHUP)
    site.scada.wait("status", lambda s: "twin" in s["monitors"] and not s["config_problem"])
    site.send(x[100:], y[100:])
    assert site.scored(30) == plant.expected_scores(x, y)
    assert site.scored(10, "twin") == plant.expected_scores(x[100:], y[100:])
    site.configure()
    agent.process.send_signal(signal.SIGHUP)
    until(lambda: any(m.topic.endswith("twin/alarm") and not m.payload for m in site.scada.heard))
    assert all(status["online"] for status in site.scada.all("status"))


def test_two_shards_give_the_results_of_one(site):
    more = '[monitor.{}]\nx = "motor"\ny = "loop"\nmodel = "pump.model"\npair_by = "key"\n'
    site.configure(more=more.format("b") + more.format("c"))
    for shard in ("1/2", "2/2"):
        site.start("--shard", shard, wait=False)
    statuses = [site.scada.wait(f"status/{i}of2", lambda status: status["online"]) for i in (1, 2)]
    assert [list(status["monitors"]) for status in statuses] == [["pump", "c"], ["b"]]
    x, y = plant.rows((100,), (200, 3.0))
    site.send(x, y)
    shared = {
        name: (site.scored(60, name), until(lambda n=name: site.scada.events(n)))
        for name in ("pump", "b", "c")
    }

    site.broker = site.new_broker()
    site.scada, site.sent = site.new_client(), 0
    site.configure(more=more.format("b") + more.format("c"))
    site.start()
    site.send(x, y)
    for name, (scores, events) in shared.items():
        assert site.scored(60, name) == scores
        assert until(lambda n=name: site.scada.events(n))[0] == events[0]


def test_learning_survives_a_kill_and_stalls_no_other_monitor(site, mosquitto):
    other = f'[monitor.other]\nx = "motor"\ny = "loop"\nmodel = "{plant.MODEL}"'
    site.configure(monitor="learn = 400\narl0 = 300", more=other)
    agent = site.start()
    x, y = plant.rows((500,), (200, 3.0))
    site.send(x[:200], y[:200])
    site.scada.wait(
        "status", lambda s: s["monitors"]["pump"]["learning"] == {"rows": 200, "of": 400}
    )
    site.scada.wait(
        "pump/alarm", lambda alarm: alarm["state"] == "learning" and "50 %" in alarm["reason"]
    )
    agent.stop(signal.SIGKILL)
    agent = site.start()
    site.send(x[200:600], y[200:600])
    site.scored(40)
    order = [m.topic for m in site.scada.heard if m.topic.endswith("chart") and m.payload]
    assert order.index("edgeisvd/gw1/pump/chart") > 85, "the other monitor went on during the fit"
    agent.stop(signal.SIGKILL)
    site.start()
    site.send(x[600:], y[600:])
    model = load(site.folder / "pump.model")
    assert (model.rows, model.period, list(model.x_names)) == (400, 1, plant.X_NAMES)
    assert site.scored(60) == plant.expected_scores(x[400:], y[400:], site.folder / "pump.model")
    site.scada.wait("pump/alarm", lambda alarm: alarm["active"])


def test_record_writes_what_fit_reads(site):
    site.configure(monitor="learn = 1000")
    path = site.folder / "recorded.csv"
    x, y = plant.rows((210,))
    with Started("record", "-c", site.config, "-o", path, "--rows", 200) as recorder:
        until(lambda: "Recording" in recorder.stderr)
        site.send(x, y)
        assert recorder.wait(60) == 0
    recorded = list(csv.DictReader(path.read_text().splitlines()))
    assert [float(row["level"]) for row in recorded] == y[:200, 2].tolist()
    edgeisvd("fit", path, "--x", "2-4", "--y", "5-8", "--arl0", 20, "-o", site.folder / "m")
    assert load(site.folder / "m").period == 1
    assert "exists already" in edgeisvd("record", "-c", site.config, "-o", path, expect=2).stderr


def test_check_live_says_why_a_sensor_does_not_count(site):
    site.configure(loop='format = "msgpack"')

    def check(shift, motor):
        with Started("check", "-c", site.config, "--live", "--seconds", 1) as checker:
            now = time.time()
            while checker.poll() is None:
                site.scada.publish("plant/motor", {"ts": (now := now + 1), "values": motor})
                site.scada.publish(
                    "plant/loop", msgpack.packb({"ts": now + shift, "values": [1, 2, 3, 4]})
                )
                time.sleep(0.05)
            return checker.returncode, checker.stdout

    assert check(0, [1, 2, 3])[0] == 0
    code, report = check(3600 * 3, {"current": 1, "Speed": 2, "heat": None})
    assert code == 2
    for finding in ("clocks differ by about 3 hours", "did you mean 'Speed'", "always as missing"):
        assert finding in report


def test_systemd_hears_from_the_real_loop(site):
    site.configure()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        name = f"edgeisvd-test-{os.getpid()}"
        manager.bind("\0" + name)
        manager.settimeout(30)
        agent = site.start(
            env=os.environ | {"NOTIFY_SOCKET": "@" + name, "WATCHDOG_USEC": "300000"}
        )
        assert [manager.recv(99)[:7] for _ in range(3)] == [b"READY=1", b"WATCHDO", b"WATCHDO"]
        agent.process.terminate()
        until(lambda: manager.recv(99) == b"STOPPING=1")


@pytest.mark.parametrize("own_broker", [False, True])
def test_the_demo_ends_with_an_alarm(site, own_broker):
    done = edgeisvd("demo", *(["--broker", f"127.0.0.1:{site.broker.port}"] * own_broker))
    assert '"event": "raised"' in done.stdout and "http://127.0.0.1:" in done.stderr
    assert done.stdout.index("FAULT ALARM in") < done.stdout.index("LINK ALARM in")
    assert "lithography's side is normal\nThe cause is LOCAL" in done.stdout
    assert "overlay shift x began to move together with film slope" in done.stdout
    if own_broker and MOSQUITTO:
        site.scada.publish("edgeisvd/x/cmd", b"last").wait_for_publish()
        assert until(lambda: site.scada.heard)[0].payload == b"last", "it left retained messages"
