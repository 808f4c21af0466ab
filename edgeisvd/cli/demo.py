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
from edgeisvd.config.reading import load_config
from edgeisvd.config.tables import Config
from edgeisvd.errors import import_extra
from edgeisvd.features import Surface, attach
from edgeisvd.ingest.encode import Encoder
from edgeisvd.mqtt.session import Session
from edgeisvd.sim import Fab
from edgeisvd.sim.study import CASE_ARL0, CASE_LINK, CHANGE_AFTER, M
from edgeisvd.spc.fit.fitting import fit
from edgeisvd.spc.model import Model

HISTORY, LAST_SUBGROUP, PACE, CYCLE = 5000, 300, 0.06, 400
MAPS = "overlay", "film"
CONFIG = """
agent = {{ id = "{id}" }}
broker = {{ host = {host}, port = {port} }}
http = {{ port = {http} }}
subsystem.lithography = {{ topics = ["edgeisvd-demo/{id}/overlay"] }}
subsystem.deposition = {{ topics = ["edgeisvd-demo/{id}/thickness"], format = "msgpack" }}
monitor.fab = {{ x = "lithography", y = "deposition", model = "fab.model", pair_by = "key" }}
"""


def _model_of(fab: Fab) -> Model:
    """It records the maps' sites, so the agent's config need not."""
    overlay = Surface(fab.overlay_sites, order=1, vector=True)  # type: ignore[arg-type]
    film = Surface(fab.thickness_sites, order=2)  # type: ignore[arg-type]
    x, y = fab.sample(HISTORY)
    x_names, y_names = overlay.names(MAPS[0]), film.names(MAPS[1])
    model = fit(overlay(x), film(y), M, CASE_ARL0, x_names=x_names, y_names=y_names)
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


def _next(
    session: Session, config: Config, wanted: str, events: list[dict[str, Any]]
) -> dict[str, Any]:
    for topic, payload in payloads(session.messages(30), config.prefix):
        if topic == "fab/event":
            events.append(payload)
        if topic == wanted and payload.get("online", True):
            return payload
    raise TimeoutError


def _bar(score: float) -> str:
    length = min(round(score * 40), 56)
    above = click.style("#" * (length - 40), fg="red")
    return f"{'#' * min(length, 40):40}|{above}"


def _play(session: Session, config: Config, fab: Fab, keep_running: bool) -> None:
    encoders = [Encoder(*one) for one in config.subsystem.items()]
    events: list[dict[str, Any]] = []
    click.echo(f"\nsubgroup score{'limit':>43}")
    for subgroup in count(1) if keep_running else range(1, LAST_SUBGROUP + 1):
        phase = (subgroup - 1) % CYCLE - CHANGE_AFTER
        linked = 0 <= phase < LAST_SUBGROUP - CHANGE_AFTER
        if phase == 0:
            click.echo("--- from here the x-translation error follows the thickness slope ---")
        sides = fab.sample(M, CASE_LINK * linked)
        for encoder, name, rows in zip(encoders, MAPS, sides, strict=True):
            for wafer, row in enumerate(rows.tolist(), (subgroup - 1) * M + 1):
                for message in encoder.messages(time.time(), f"W{wafer:05}", {name: row}):
                    session.publish(*message)
        point = _next(session, config, "fab/chart", events)
        click.echo(f"{point['subgroup']:8} {point['score']:5.2f} {_bar(point['score'])}")
        pause = 0.3 if point["score"] > 1 or subgroup > LAST_SUBGROUP else PACE
        events += [
            one
            for topic, one in payloads(session.messages(pause), config.prefix)
            if topic == "fab/event"
        ]
        for event in (one for one in events if one["event"] == "raised"):
            click.echo(f"\nA SCADA subscriber receives, on {config.prefix}fab/event:")
            click.echo(
                "{\n"
                + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in event.items())
                + "\n}"
            )
            if linked:
                click.secho(
                    f"\nALARM {phase + 1} subgroups after the change: {event['message']}", bold=True
                )
                if not keep_running:
                    return
            elif phase < 0:
                click.echo(
                    f"That was a false alarm; the limit allows one in {CASE_ARL0} subgroups."
                )
        events.clear()
    raise click.ClickException("the demo ended without an alarm after the change")


@click.command("demo")
@click.option("--broker", metavar="HOST[:PORT]", help="Use this broker instead of an embedded one.")
@click.option("--keep-running", is_flag=True, help="Go on until Ctrl-C, to look at the page.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the simulated fab.")
def command(broker: str | None, keep_running: bool, seed: int) -> None:
    """See a simulated fab raise an alarm through the real agent.

    This is the paper's case study. Wafers are measured after deposition and after lithography.
    After subgroup 100 their overlay error begins to follow their thickness slope, although each
    station's readings alone stay just as they were.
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
            _next(session, config, "status", [])
            say(f"The agent is online at {config.broker}. Its page: http://127.0.0.1:{http}/")
            _play(session, config, fab, keep_running)
        except TimeoutError:
            raise click.ClickException(
                f"the agent does not answer. Its log:\n{log.read_text()}"
            ) from None
        say("To look at the page at leisure, run: edgeisvd demo --keep-running")


def _tidy_up(session: Session, config: Config) -> None:
    """Leave no retained message on the user's broker."""
    for topic in ("status", "fab/alarm", "fab/advisory", "fab/chart"):
        session.publish(config.prefix + topic, b"", retain=True)
