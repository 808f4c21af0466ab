import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import click

from edgeisvd.cli.common import say
from edgeisvd.cli.operator import payloads
from edgeisvd.config.page_secret import make_secret, read_secret
from edgeisvd.config.reading import load_config
from edgeisvd.config.tables import Config
from edgeisvd.errors import import_extra
from edgeisvd.features import Surface, attach
from edgeisvd.ingest.encode import Encoder
from edgeisvd.mqtt.session import Session
from edgeisvd.sim import Fab
from edgeisvd.sim.study import CASE_LINK, CHANGE_AFTER, M
from edgeisvd.spc.fit.fitting import fit
from edgeisvd.spc.model import Model

HISTORY, ARL0 = 5000, 5000  # wafers, and subgroups between false alarms
# The subgroups in which each cause is at work. With --keep-running they come again in each cycle.
FAULTY, LINKED, CYCLE = range(31, 51), range(CHANGE_AFTER + 1, 301), 400
TOO_THICK = 12  # nm
PACE, PACE_OF_A_SIGNAL = 0.06, 0.15  # seconds for a subgroup
CAPTIONS = {
    FAULTY.start: f"A LOCAL FAULT begins: deposition makes the film {TOO_THICK} nm too thick",
    FAULTY.stop: "The film is back at its usual thickness",
    LINKED.start: "A SHARED CAUSE begins: the overlay error follows the film's slope",
    LINKED.stop: "The shared cause has ended",
}
# By the channel of its events: each alarm's name, when it is due, and what it tells an engineer.
ALARMS = {
    "fault_event": (
        "FAULT ALARM",
        FAULTY,
        "The cause is LOCAL: one station's readings have moved, so look at that station.",
    ),
    "event": (
        "LINK ALARM",
        LINKED,
        "The cause is SHARED: each station alone looks normal, so look at what joins the two.",
    ),
}
RECAP = (
    "The fault alarm found the thick film, because it watches where the readings are.\n"
    "The link alarm found the shared cause, because it watches how they move together."
)
MAPS = "overlay", "film"
CONFIG = """
agent = {{ id = "{id}", commands = ["acknowledge", "shelve", "unshelve", "mark"] }}
broker = {{ host = {host}, port = {port} }}
http = {{ port = {http}, secret_file = "page.secret" }}
monitor.fab = {{ x = "lithography", y = "deposition", model = "fab.model", pair_by = "key" }}
[subsystem.lithography]
topics = ["edgeisvd-demo/{id}/overlay"]
units = {{ "overlay shift x" = "nm" }}
[subsystem.deposition]
topics = ["edgeisvd-demo/{id}/thickness"]
format = "msgpack"
units = {{ "film level" = "nm", "film slope x" = "nm", "film slope y" = "nm" }}
"""


def _model_of(fab: Fab) -> Model:
    """It records the maps' sites, so the agent's config need not."""
    overlay = Surface(fab.overlay_sites, order=1, vector=True)  # type: ignore[arg-type]
    film = Surface(fab.thickness_sites, order=2)  # type: ignore[arg-type]
    x, y = fab.sample(HISTORY)
    x_names, y_names = overlay.names(MAPS[0]), film.names(MAPS[1])
    model = fit(overlay(x), film(y), M, ARL0, x_names=x_names, y_names=y_names)
    return attach(model, {MAPS[0]: overlay}, {MAPS[1]: film})


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def _child(log: Path, *arguments: str) -> Iterator[None]:
    with open(log, "ab") as file:
        line = [sys.executable, "-P", "-m", *arguments]
        child = subprocess.Popen(line, stdin=subprocess.PIPE, stderr=file, process_group=0)
    with child:
        try:
            yield
        finally:
            child.terminate()


def _wait_for_port(port: int) -> None:
    for _ in range(300):
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return
        time.sleep(0.1)


def _bar(score: float) -> str:
    length = min(round(score * 40), 56)
    above = click.style(f"{'#' * (length - 40):16}", fg="red")
    return f"{'#' * min(length, 40):40}|{above}"


class _Player:
    """Sends wafers as the two stations would, and prints what the agent makes of them."""

    def __init__(self, session: Session, config: Config, fab: Fab) -> None:
        self._session, self._prefix, self._fab = session, config.prefix, fab
        self._encoders = [Encoder(name, subsystem) for name, subsystem in config.subsystem.items()]
        self._newest: dict[str, dict[str, Any]] = {}  # by topic
        self._raised: list[tuple[str, dict[str, Any]]] = []  # with their channels, until printed

    def play(self, keep_running: bool) -> None:
        click.echo(f"\nsubgroup  link score{'limit':>38}{'fault alarm':>26}")
        pace = PACE
        for subgroup in count(1) if keep_running else range(1, LINKED.stop):
            if caption := CAPTIONS.get(in_cycle := subgroup % CYCLE):
                click.secho(f"--- {caption} ---", bold=True)
            self._send(subgroup, pace)
            score = self.wait_for("fab/chart", subgroup)["score"]
            self._pause(pace / M)  # an event follows its score
            has_fault = self._newest.get("fab/fault", {}).get("active", False)
            fault = click.style("ALARM", fg="red") if has_fault else "-"
            click.echo(f"{subgroup:8} {score:5.2f} {_bar(score)} {fault}")
            while self._raised:
                channel, event = self._raised.pop(0)
                if self._explain(channel, event) and channel == "event" and not keep_running:
                    click.echo(RECAP)
                    return
            pace = (
                PACE_OF_A_SIGNAL
                if score > 1 or in_cycle in FAULTY or subgroup >= LINKED.stop
                else PACE
            )
        raise click.ClickException("the demo ended without a link alarm after the change")

    def _send(self, subgroup: int, seconds: float) -> None:
        overlay, film = self._fab.sample(M, CASE_LINK * (subgroup % CYCLE in LINKED))
        film += TOO_THICK * (subgroup % CYCLE in FAULTY)
        for wafer, maps in enumerate(zip(overlay, film, strict=True), (subgroup - 1) * M + 1):
            self._pause(seconds / M)
            for encoder, name, values in zip(self._encoders, MAPS, maps, strict=True):
                for message in encoder.messages(
                    time.time(), f"W{wafer:05}", {name: values.tolist()}
                ):
                    self._session.publish(*message)

    def _pause(self, seconds: float) -> None:
        for _ in self._listen(seconds):
            pass

    def _listen(self, seconds: float) -> Iterator[str]:
        """Yield the topic of each message, once it is noted."""
        for topic, payload in payloads(self._session.messages(seconds), self._prefix):
            self._newest[topic], channel = payload, topic.removeprefix("fab/")
            if channel in ALARMS and payload["event"] == "raised":
                self._raised.append((channel, payload))
            yield topic

    def wait_for(self, topic: str, subgroup: int = 0) -> dict[str, Any]:
        for heard in self._listen(30):
            payload = self._newest[heard]
            if (
                heard == topic
                and payload.get("online", True)
                and payload.get("subgroup", 0) >= subgroup
            ):
                return payload
        raise TimeoutError

    def _explain(self, channel: str, event: dict[str, Any]) -> bool:
        """Return whether the cause that this alarm is made for was at work."""
        name, due, meaning = ALARMS[channel]
        fields = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in event.items()]
        click.echo(f"\nA SCADA subscriber receives, on {self._prefix}fab/{channel}:")
        click.echo("{\n" + ",\n".join(fields) + "\n}\n")
        if (in_cycle := event["subgroup"] % CYCLE) not in due:
            click.echo(
                f"That {name.lower()} was false; the limit allows one in {ARL0:,} subgroups.\n"
            )
            return False
        delay = in_cycle - due.start + 1
        click.secho(f"{name} in subgroup {delay} of the change: {event['message']}", bold=True)
        click.echo(meaning + "\n")
        return True


@click.command("demo")
@click.option("--broker", metavar="HOST[:PORT]", help="Use this broker instead of an embedded one.")
@click.option("--keep-running", is_flag=True, help="Go on until Ctrl-C, to look at the page.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the simulated fab.")
def command(broker: str | None, keep_running: bool, seed: int) -> None:
    """See a simulated fab raise both alarms through the real agent.

    Wafers are measured after deposition and after lithography. First comes a local fault: for a
    while the film is too thick, and the fault alarm says so. Then comes the paper's case study, a
    shared cause: after subgroup 100 the overlay error begins to follow the film's slope. Each
    station's readings alone stay just as they were, and only the link alarm can see it.
    """
    host, _, port = broker.partition(":") if broker else ("127.0.0.1", "", str(_free_port()))
    if not (port or "1883").isdecimal():
        raise click.BadParameter("write it as HOST or HOST:PORT", param_hint="--broker")
    if not broker:
        import_extra("amqtt", "demo")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="edgeisvd-demo-")))
        path, log, http = folder / "edgeisvd.toml", folder / "log", _free_port()
        name = f"demo-{secrets.token_hex(2)}" if broker else "demo"
        path.write_text(
            CONFIG.format(id=name, host=json.dumps(host), port=int(port or 1883), http=http)
        )
        make_secret(folder / "page.secret")
        config, fab = load_config(path), Fab(seed)
        if not broker:
            stack.enter_context(_child(log, "edgeisvd.cli.embedded_broker", port))
        say(f"Learning what is normal from {HISTORY:,} simulated wafers...")
        _model_of(fab).save(folder / "fab.model")
        if not broker:
            _wait_for_port(int(port))
        session = stack.enter_context(Session(config.broker, [config.prefix + "#"]))
        if broker:
            stack.callback(_tidy_up, session, config)
        stack.enter_context(_child(log, "edgeisvd", "run", "-c", os.fspath(path)))
        try:
            _Player(session, config, fab).wait_for("status")
            say(f"The agent is online at {config.broker}. Its page: http://127.0.0.1:{http}/")
            say(f"The page's buttons ask for this secret: {read_secret(folder / 'page.secret')}")
            _Player(session, config, fab).play(keep_running)
        except TimeoutError:
            raise click.ClickException(
                f"the agent does not answer. Its log:\n{log.read_text()}"
            ) from None
        say("To look at the page at leisure, run: edgeisvd demo --keep-running")


def _tidy_up(session: Session, config: Config) -> None:
    """Leave no retained message on the user's broker."""
    for topic in ("status", "fab/alarm", "fab/fault", "fab/advisory", "fab/chart"):
        session.publish(config.prefix + topic, b"", retain=True)
