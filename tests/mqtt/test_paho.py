"""Every private part of paho that we use. .ci/run runs this on each version that we allow."""

import ast
import inspect
import re
import signal
import time
from pathlib import Path

import pytest
from helpers.rig import free_port, make_certificates, until
from paho.mqtt import client as paho

import edgeisvd
from edgeisvd.config.tables import Broker
from edgeisvd.mqtt.access import BrokerAccess
from edgeisvd.mqtt.client import Client
from edgeisvd.mqtt.limits import Publication
from edgeisvd.mqtt.session import Session

PACKAGE = Path(edgeisvd.__file__).parent
PRIVATE_IN_PAHO = set(re.findall(r"(?:self\.|def )(_[a-z]\w*)", inspect.getsource(paho.Client)))
USED = "_create_socket _create_socket_connection _ssl_wrap_socket _keepalive _sock_close".split()


def private_names_of_others(tree):
    """Those that a file reaches on another object, or inherits from a class of paho."""
    nodes = list(ast.walk(tree))
    imports = [node for node in nodes if "paho" in (getattr(node, "module", None) or "")]
    from_paho = {alias.asname or alias.name for node in imports for alias in node.names}
    names = {alias.name for node in imports for alias in node.names}
    names |= {level for node in imports for level in node.module.split(".")}
    for node in nodes:
        if isinstance(node, ast.ClassDef) and any(
            ast.unparse(base).partition(".")[0] in from_paho for base in node.bases
        ):
            names |= {getattr(n, "attr", None) or getattr(n, "name", "") for n in ast.walk(node)}
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
            names.add(node.attr)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "setattr"):
            names.add(ast.unparse(node.args[1]).strip("'"))
    return {name for name in names if re.match("_[a-z]", name)}


def test_one_file_uses_what_is_private_and_paho_has_it_all():
    sources = {path: path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
    used = {
        path.name: names
        for path, text in sources.items()
        if re.search(r"(from|import) [\w.]*paho", text)
        if (names := private_names_of_others(ast.parse(text)))
    }
    assert used == {"paho_internals.py": set(USED)}
    assert PRIVATE_IN_PAHO.issuperset(USED)


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_message_comes_back_over_every_transport(site, mosquitto, protocol):
    make_certificates(here := site.folder)
    keys = f"cafile {here}/ca.crt\ncertfile {here}/server.crt\nkeyfile {here}/server.key\n"
    web = "socket_domain ipv4\nprotocol websockets\n"
    ways = {
        free_port(): (lines, settings)
        for lines, settings in [
            ("", {}),
            (keys, {"ca_file": here / "ca.crt"}),
            (web, {"transport": "websockets"}),
            (web + keys, {"transport": "websockets", "ca_file": here / "ca.crt"}),
        ]
    }
    listeners = "".join(f"listener {port} 127.0.0.1\n{lines}" for port, (lines, _) in ways.items())
    site.new_broker(f"allow_anonymous true\n{listeners}")
    payload = bytes(range(256)) * 400
    for port, (_, settings) in ways.items():
        with Session(Broker(port=port, protocol=protocol, **settings), ["echo"]) as session:
            session.publish("echo", payload)
            assert next(session.messages(30)).payload == payload


def connected(port, will=None, **settings):
    client = Client(BrokerAccess(Broker(port=port, **settings)), "paho-test")
    client.connect(will)
    until(lambda: client.wait(0.05) or client.is_up)
    return client


def test_the_brokers_keepalive_is_used_and_a_dead_broker_is_noticed(site, mosquitto, monkeypatch):
    broker = site.new_broker("allow_anonymous true\nmax_keepalive 20")
    client = connected(broker.port, protocol="5", keepalive=600)
    broker.process.send_signal(signal.SIGSTOP)
    for later in (25, 50):
        assert client.is_up
        monkeypatch.setattr(paho, "time_func", lambda later=later: time.monotonic() + later)
        client.wait(0)
    assert not client.is_up and "keepalive" in client.trouble


def test_a_broker_that_ends_the_session_closes_our_socket(site, mosquitto):
    client = connected(site.broker.port, Publication("will", b"gone"))
    transport, successor = client.transport, connected(site.broker.port)
    until(lambda: client.wait(0.05) or not client.is_up)
    assert transport.fileno() == -1 and "lost" in client.trouble
    successor.close()


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_our_own_packets_at_qos_0_reach_a_subscriber(site, protocol):
    payloads = [b"%d" % size + bytes(size) for size in (0, 115, 116, 117, 118, 16_400, 2_100_000)]
    subscriber = site.new_client("t/é")
    with Session(Broker(port=site.broker.port, protocol=protocol)) as session:
        for payload in payloads:
            session._client.publish(Publication("t/é", payload, 0, True))
        until(lambda: session._client.write() or len(subscriber.heard) == len(payloads))
    assert [message.payload for message in subscriber.heard] == payloads
    late = site.new_client("t/é")
    assert until(lambda: late.heard)[0].retain
