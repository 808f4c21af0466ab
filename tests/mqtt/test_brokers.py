"""The agent under each limit that a broker may have, and with a second broker, aedes."""

import json
import re
import shutil
import signal
import socket
import ssl
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import msgpack
import pytest
from helpers import plant
from helpers.rig import accepts, edgeisvd, free_port, make_certificates, need, until

from edgeisvd.config.tables import Broker
from edgeisvd.mqtt.access import BrokerAccess

NODE = Path(__file__).parents[1] / "tahu"
OPEN, FIVE = "allow_anonymous true\n", 'protocol = "5"'
TWELVE = "".join(
    f'[monitor.m{i}]\nx = "motor"\ny = "loop"\nmodel = "pump.model"\n' for i in range(11)
)


@pytest.fixture
def aedes(site):
    need(shutil.which("node") and (NODE / "node_modules/aedes").is_dir(), "needs tests/tahu's npm")
    processes = []

    def start(*certificates):
        ports = free_port(), free_port()
        processes.append(
            subprocess.Popen(["node", NODE / "broker.js", *map(str, ports), *certificates])
        )
        until(lambda: all(map(accepts, ports)))
        site.scada = site.new_client(broker=SimpleNamespace(port=ports[0]))
        return ports

    yield start
    for process in processes:
        process.kill()
        process.wait()


def alarms_as_it_should(site):
    x, y = plant.rows((100, 4.0))
    site.send(x, y)
    assert site.scored(20).items() <= plant.expected_scores(x, y).items()
    assert site.scada.wait("pump/event")["event"] == "raised"
    site.scada.wait("pump/alarm", lambda alarm: alarm["active"])


@pytest.mark.parametrize("protocol", ["", FIVE])
@pytest.mark.parametrize(
    "limit,said",
    [
        ("max_packet_size 2000", "is shortened"),
        ("retain_available false", "retains nothing"),
        ("max_qos 0", "only QoS 0"),
    ],
)
def test_it_works_within_a_stated_limit(site, mosquitto, limit, said, protocol):
    site.broker = site.new_broker(OPEN + limit)
    site.scada.qos = int("qos" not in limit)
    site.configure(broker=protocol, more=TWELVE)
    agent = site.start()
    alarms_as_it_should(site)
    assert said in agent.log
    before = len(site.scada.all("status"))
    until(lambda: len(site.scada.all("status")) > before + 2)
    assert all(status["online"] for status in site.scada.all("status")[before:])
    agent.stop(signal.SIGKILL)
    site.scada.wait("status", lambda status: not status["online"])


def test_a_limit_that_shows_only_in_refusals(site, mosquitto):
    site.broker = site.new_broker(OPEN + "message_size_limit 300")
    site.configure(broker=FIVE)
    agent = site.start()
    alarms_as_it_should(site)
    assert "Packet too large" in agent.log and "Traceback" not in agent.log


class Relay:
    """Passes clients through to the broker, and keeps the packets of both directions.

    `refusal` sees each packet of a client, and may return bytes with which to hang up on it.
    `in_filters` replaces characters in its subscriptions.
    """

    def __init__(self, broker_port, refusal=lambda header, body: None, in_filters=(b"", b"")):
        self._refusal, self._table = refusal, bytes.maketrans(*in_filters)
        self.packets, self._server = [], socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._serve, args=(broker_port,), daemon=True).start()

    def _serve(self, port):
        with self._server, suppress(OSError):
            while True:
                self.client = self._server.accept()[0]
                ends = self.client, socket.create_connection(("127.0.0.1", port))
                for way in (ends, ends[::-1]):
                    arguments = *way, way is ends
                    threading.Thread(target=self._pass, args=arguments, daemon=True).start()

    def _pass(self, source, target, is_from_client):
        with suppress(OSError, IndexError), source, source.makefile("rb") as stream:
            while True:
                header = stream.read(2)
                while header[-1] & 128:
                    header += stream.read(1)
                body = stream.read(sum((b & 127) << 7 * i for i, b in enumerate(header[1:])))
                self.packets.append((is_from_client, header[0], body))
                if is_from_client and (answer := self._refusal(header[0], body)) is not None:
                    source.sendall(answer)
                    return target.shutdown(socket.SHUT_RDWR)
                if header[0] == 0x82:
                    body = body[:4] + body[4:].translate(self._table)
                target.sendall(header + body)


def test_topics_whose_dots_become_slashes_as_on_rabbitmq(site, mosquitto):
    relay = Relay(site.broker.port, in_filters=(b".", b"/"))
    site.config = plant.write_config(site.folder, relay.port, motor='topics = ["plant.motor"]')
    site.start()
    alarms_as_it_should(site)


@pytest.mark.parametrize("shard", ["1/1", "1/2"])
def test_status_finds_what_is_retained_only_for_exact_filters(site, mosquitto, shard):
    site.configure(more=TWELVE)
    agent = site.start("--shard", shard, wait=False)
    until(lambda: any("/status" in message.topic for message in site.scada.heard))
    agent.stop()
    relay = Relay(site.broker.port, in_filters=(b"+#", b"__"))
    config = plant.write_config(site.folder, relay.port, more=TWELVE)
    hasty = "import edgeisvd.cli.operator as o; o.PAUSE = 0.1"
    lines = edgeisvd("status", "-c", config, expect=1, prepare=hasty).stdout.splitlines()
    assert "OFFLINE" in lines[0] and lines[1].split()[:2] == ["pump", "waiting"]


def test_a_keepalive_over_the_brokers_limit(site, mosquitto):
    """From 2.0.12 on, Mosquitto's max_keepalive refuses a 3.1.1 client's id."""

    def refusal(header, body):
        return b"\x20\2\0\2" if header == 0x10 and int.from_bytes(body[8:10]) > 20 else None

    site.config = plant.write_config(site.folder, Relay(site.broker.port, refusal).port)
    assert "keepalive = 30 is more than its max_keepalive" in site.start().log
    assert "agent: online" in edgeisvd("status", "-c", site.config).stdout


def test_an_upstream_that_hangs_up_on_any_subscription_still_gets_the_alarm(site, mosquitto):
    far = site.new_client(broker=(upstream := site.new_broker()))
    relay = Relay(upstream.port, lambda header, _: b"" if header == 0x82 else None)
    site.configure(more=f"[upstream]\nport = {relay.port}")
    agent = site.start()
    site.send(*plant.rows((100, 4.0)))
    assert far.wait("pump/event")["event"] == "raised" and "hangs up" in agent.log


def test_receive_maximum_and_eight_filters_a_packet(site, mosquitto):
    site.broker = site.new_broker(OPEN + "max_inflight_messages 2")
    relay = Relay(site.broker.port)
    topics = json.dumps(["plant/motor", *(f"spare/{i}" for i in range(18))])
    site.config = plant.write_config(
        site.folder, relay.port, broker=FIVE, motor=f"topics = {topics}", more=TWELVE
    )
    agent = site.start()
    alarms_as_it_should(site)
    in_flight = most = 0
    for is_ours, header, _ in list(relay.packets):
        in_flight += header & 0xF6 == 0x32 if is_ours else -(header == 0x40)
        most = max(most, in_flight)
    assert most == 2
    subscriptions = [body for is_ours, header, body in relay.packets if is_ours and header == 0x82]
    assert [len(re.findall(rb"spare|plant|cmd", body)) for body in subscriptions] == [8, 8, 5]

    relay.client.sendall(b"\xe0\x01\x97")
    until(lambda: "closed the connection: Quota exceeded" in agent.log)


def test_a_sparkplug_node_leaves_with_its_will(site, mosquitto):
    relay, host = Relay(site.broker.port), site.new_client("spBv1.0/#")
    node = '[sparkplug]\ngroup = "site"'
    site.config = plant.write_config(site.folder, relay.port, broker=FIVE, more=node)
    agent = site.start()
    until(lambda: host.heard)
    agent.stop()
    until(
        lambda: sorted(body for _, header, body in relay.packets if header == 0xE0) == [b"", b"\4"]
    )


def test_refused_states_are_logged_and_counted(site, mosquitto):
    acl = site.folder / "acl"
    acl.write_text("topic readwrite edgeisvd/#\ntopic write plant/#\n")
    site.broker = site.new_broker(f"{OPEN}acl_file {acl}")
    site.configure(broker=FIVE + '\nthin_edge = "te/device/main//"', monitor="stale_after = 0.1")
    agent = site.start()
    site.scada.wait("status", lambda status: status["unsent"].get("refused"))
    assert "refuses a message on te/device/main///a/edgeisvd_pump: Not authorized" in agent.log
    until(lambda: re.search("no message has come for the subsystem motor.*ACL", agent.log))


def peak_megabytes(agent):
    status = Path(f"/proc/{agent.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def send_200_megabytes(port):
    """By hand, since paho would take long to copy it. It returns once the broker has it all."""
    with socket.create_connection(("127.0.0.1", port)) as sender, sender.makefile("rb") as answers:
        sender.sendall(b"\x10\x0d\0\4MQTT\4\2\0\0\0\1s")
        assert answers.read(4) == b"\x20\2\0\0"
        sender.sendall(b"\x32\x8f\x80\x80\x64\0\x0bplant/motor\0\1")
        for _ in range(200):
            sender.sendall(bytes(1 << 20))
        assert answers.read(4) == b"\x40\2\0\1"


def test_no_message_comes_near_the_units_memory_cap(site, mosquitto):
    site.configure(loop='format = "json"', more=MORE_FORMATS)
    agent = site.start()
    send_200_megabytes(site.broker.port)
    many = 2_000_000
    for topic, payload in [
        ("plant/motor", b'{"a":[' + b"0," * many + b"0]}"),
        ("plant/motor", b'{"values":[' + b"0," * many + b"0]}"),
        ("plant/motor", b"[" + b"{}," * 1_300_000 + b"0]"),
        ("plant/motor", b'{"%s":[' % (b"n" * 1000) + b"0," * 190_000 + b"0]}"),
        ("packed", msgpack.packb([[]] * 2 * many)),
        ("spBv1.0/g/NBIRTH/n", b"\x12\x00" * many),
    ]:
        site.scada.publish(topic, payload)
    alarms_as_it_should(site)
    counted = site.scada.wait("status", lambda s: s["monitors"]["pump"]["paired"] == 100)
    assert (
        sum(
            subsystem["dropped"].get("too_large", 0) for subsystem in counted["subsystems"].values()
        )
        == 7
    )
    assert peak_megabytes(agent) < 250


MORE_FORMATS = """
[subsystem.packed]
topics = ["packed"]
format = "msgpack"
[subsystem.node]
topics = ["spBv1.0/g/+/n"]
format = "sparkplug"
[monitor.other]
x = "packed"
y = "node"
model = "pump.model"
"""


def test_aedes_over_websocket_with_a_huge_message(site, mosquitto, aedes):
    plain, web = aedes()
    site.config = plant.write_config(site.folder, web, broker='transport = "websockets"')
    agent = site.start()
    send_200_megabytes(plain)
    site.scada.wait("status", lambda s: s["subsystems"]["motor"]["dropped"] == {"too_large": 1})
    alarms_as_it_should(site)
    assert peak_megabytes(agent) < 150
    assert "unacknowledged" in edgeisvd("status", "-c", site.config).stdout

    plant.write_config(site.folder, web)
    assert "which is not MQTT" in edgeisvd("status", "-c", site.config, expect=1).stderr


def test_aedes_with_alpn_keeps_the_session_through_a_kill(site, aedes):
    make_certificates(site.folder)
    _, secure = aedes(site.folder)
    access = 'ca_file = "ca.crt"\n'
    site.config = plant.write_config(site.folder, secure, broker=access)
    edgeisvd("status", "-c", site.config, expect=1)
    plant.write_config(site.folder, secure, broker=access + 'alpn = "x-amzn-mqtt-ca"')
    agent, (x, y) = site.start(), plant.rows((100,))
    site.send(x[:52], y[:52])
    site.scored(10)
    agent.stop(signal.SIGKILL)
    site.send(x[52:], y[52:])
    site.start()
    assert site.scored(20) == plant.expected_scores(x, y)


def test_mosquitto_over_secure_websocket(site, mosquitto):
    make_certificates(here := site.folder)
    port = free_port()
    site.broker = site.new_broker(
        f"{OPEN}listener {port} 127.0.0.1\nsocket_domain ipv4\nprotocol websockets\n"
        f"cafile {here}/ca.crt\ncertfile {here}/server.crt\nkeyfile {here}/server.key"
    )
    until(lambda: accepts(port))
    site.config = plant.write_config(here, port, broker='ca_file = "ca.crt"')
    assert "websockets" in edgeisvd("status", "-c", site.config, expect=1).stderr
    plant.write_config(here, port, broker=f'ca_file = "ca.crt"\ntransport = "websockets"\n{FIVE}')
    site.start()
    alarms_as_it_should(site)


def test_certificates_are_checked_alike_under_every_python(monkeypatch):
    context = ssl.create_default_context()
    context.verify_flags |= ssl.VERIFY_X509_STRICT  # as from Python 3.13 on
    monkeypatch.setattr(ssl, "create_default_context", lambda cafile: context)
    BrokerAccess(Broker(tls=True))
    assert context.check_hostname and not context.verify_flags & ssl.VERIFY_X509_STRICT
