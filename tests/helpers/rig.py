"""Real parts for the tests: a broker, the agent's process and an independent subscriber."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path

import jsonschema_rs
import paho.mqtt.client as mqtt
import pytest

from helpers.effort import COMMAND
from helpers.forked import Forked, can_fork

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin:/usr/local/sbin")
SAME_FORM = {"fault": "alarm", "fault_event": "event"}


def need(present, reason):
    """Skip for want of a tool, except in CI, which must have installed it."""
    if not present:
        (pytest.fail if os.environ.get("EDGEISVD_NO_SKIP") else pytest.skip)(reason)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def until(condition, seconds=60):
    """Return the condition's first true value. A long wait asks less often, to spare the CPU."""
    start = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - start
        assert waited < seconds, "waited in vain"
        time.sleep(min(0.005 + waited / 20, 0.1))
    return result


def accepts(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True


class Started(Forked):
    """A command that runs beside the test, until the `with` block ends."""

    def __init__(self, *arguments, **options):
        self._folder = Path(tempfile.mkdtemp())
        super().__init__(arguments, self._folder / "stdout", self._folder / "stderr", **options)

    @property
    def stdout(self):
        return (self._folder / "stdout").read_text("utf-8")

    @property
    def stderr(self):
        return (self._folder / "stderr").read_text("utf-8")

    def __exit__(self, *_):
        super().__exit__()
        shutil.rmtree(self._folder)


def edgeisvd(*arguments, expect=0, cwd=None, prepare="", fresh=False, **options):
    """Run a command to its end. With `fresh`, or if the options need it, in a new interpreter."""
    if fresh or not can_fork(**options):
        assert not prepare
        line = [*COMMAND, *map(str, arguments)]
        done = subprocess.run(line, capture_output=True, encoding="utf-8", cwd=cwd, **options)
    else:
        with Started(*arguments, cwd=cwd, prepare=prepare, **options) as process:
            status = process.wait()
            done = subprocess.CompletedProcess(arguments, status, process.stdout, process.stderr)
    assert done.returncode == expect and "Traceback" not in done.stderr, done.stderr
    return done


class Broker:
    def __init__(self, folder, settings="allow_anonymous true"):
        self.port, self.config = free_port(), folder / "mosquitto.conf"
        folder.mkdir(exist_ok=True)
        self.config.write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\n"
            f"max_queued_messages 100000\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )
        self.start()

    def start(self):
        embedded = [sys.executable, "-m", "edgeisvd.cli.embedded_broker", str(self.port)]
        line = [MOSQUITTO, "-c", self.config] if MOSQUITTO else embedded
        with open(self.config.with_suffix(".log"), "ab") as log:
            self.process = subprocess.Popen(line, stdin=subprocess.PIPE, stderr=log)
        until(lambda: self.process.poll() is not None or accepts(self.port))
        assert self.process.poll() is None, self.config.with_suffix(".log").read_text()

    def stop(self):
        self.process.send_signal(signal.SIGCONT)
        self.process.terminate()
        self.process.communicate()


class Agent:
    """`edgeisvd run`, after the Python in `prepare`.

    With `fresh`, a `command`, or options for `subprocess` that need it, it gets a new interpreter.
    """

    def __init__(self, config, *arguments, prepare="", fresh=False, command=None, **options):
        self._log = config.with_name(f"agent-{time.monotonic_ns()}.log")
        line = ["run", "-c", config, *arguments]
        if fresh or command or not can_fork(**options):
            assert not prepare
            with open(self._log, "wb") as log:
                line = [*(command or COMMAND), *line]
                self.process = subprocess.Popen(line, stderr=log, **options)
        else:
            self.process = Forked(line, stderr=self._log, prepare=prepare, **options)

    @property
    def log(self):
        return self._log.read_text()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(30)


@cache
def released_validator(channel):
    path = Path(__file__).parents[1] / f"fixtures/schemas-1/{channel}.json"
    # These two come only with a run condition or modes, which no released config has.
    text = path.read_text().replace('"degraded"', '"degraded", "stopped", "unknown_mode"')
    return jsonschema_rs.Draft202012Validator(json.loads(text))


@cache
def validator(channel):
    def closed(node):  # the published schemas leave room for new fields; ours must list them all
        return node | {"additionalProperties": False} if "required" in node else node

    text = files("edgeisvd").joinpath(f"schemas/{channel}.json").read_text()
    return jsonschema_rs.Draft202012Validator(json.loads(text, object_hook=closed))


def check_payload(topic, payload):
    if topic.startswith("te/"):
        channel = "thin-edge"
    else:
        channel = "status" if "/status" in topic else topic.split("/")[-1]
    validator(channel).validate(payload)
    released_validator(SAME_FORM.get(channel, channel)).validate(payload)


class Client:
    """Hears everything on its filters. At the end, all that we published must fit its schemas."""

    checks_schemas = True

    def __init__(self, port, filters=("edgeisvd/#",), prepare=None):
        self.heard, granted, self.qos = [], [], 1
        self.mqtt = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, f"test-{time.monotonic_ns()}", clean_session=False
        )
        self.mqtt.on_message = lambda _c, _d, message: self.heard.append(message)
        self.mqtt.on_subscribe = lambda *_: granted.append(True)
        self.mqtt.reconnect_delay_set(0.1, 0.2)
        if prepare:
            prepare(self.mqtt)
        self.mqtt.connect("127.0.0.1", port)
        self.mqtt.loop_start()
        self.mqtt.subscribe([(topic_filter, 1) for topic_filter in filters])
        until(lambda: granted)
        self._parsed = []

    def publish(self, topic, payload, retain=False):
        payload = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        return self.mqtt.publish(topic, payload, self.qos, retain)

    def all(self, channel):
        for message in self.heard[len(self._parsed) :]:
            ours = (
                message.payload
                and message.topic.startswith(("edgeisvd/", "te/device/main///a/"))
                and not message.topic.endswith("/cmd")
            )
            self._parsed.append(
                (
                    message.topic,
                    json.loads(message.payload, parse_constant=pytest.fail) if ours else None,
                )
            )
        ending = f"/{channel}" if channel else ""  # whole levels: "event" is not "fault_event"
        return [
            payload for topic, payload in self._parsed if payload and f"/{topic}".endswith(ending)
        ]

    def last(self, channel):
        return (self.all(channel) or [{}])[-1]

    def wait(self, channel, test=bool):
        """Wait until the newest message on the channel passes the test."""
        try:
            return until(lambda: (last := self.last(channel)) and test(last) and last)
        except AssertionError:
            pytest.fail(f"waited in vain on {channel}; the last was {self.last(channel)}")

    def scores(self, monitor="pump"):
        """By subgroup. A point that came twice must have come the same."""
        scores = {}
        for point in self.all(f"{monitor}/chart"):
            assert scores.setdefault(point["subgroup"], point["score"]) == point["score"]
        return scores

    def events(self, monitor="pump"):
        return list({event["id"]: event for event in self.all(f"{monitor}/event")}.values())

    def close(self):
        self.mqtt.disconnect()
        self.mqtt.loop_stop()
        self.all("")
        for topic, payload in self._parsed:
            if payload and self.checks_schemas:
                check_payload(topic, payload)


def make_certificates(folder):
    need(shutil.which("openssl"), "needs openssl")

    def make(name, *more):
        line = (
            f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
        )
        files = ["-keyout", f"{name}.key", "-out", f"{name}.crt"]
        subprocess.run([*line.split(), *files, *more], cwd=folder, check=True, capture_output=True)

    for name in ("ca", "other-ca"):
        make(name, "-addext", "keyUsage=keyCertSign")
    for name in ("server", "client"):
        signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE"
        make(name, *signed.split(), "-addext", "subjectAltName=IP:127.0.0.1")
