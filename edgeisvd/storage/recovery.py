"""Rebuilds the engine from a state folder. It only reads, so `check` can use it beside an agent."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from edgeisvd._files import NewerFormat
from edgeisvd.config.loaded import LoadedConfig
from edgeisvd.config.tables import Config
from edgeisvd.engine.alarms.catching_up import alarms_of
from edgeisvd.engine.engine import Engine
from edgeisvd.engine.evidence.recent_rows import RecentRows
from edgeisvd.engine.messages import Event
from edgeisvd.engine.results import Input
from edgeisvd.engine.state.format_1 import engine_of_format_1
from edgeisvd.engine.state.reconfiguring import reconfigured
from edgeisvd.engine.state.snapshots import EngineSnapshot, from_plain
from edgeisvd.storage import journal
from edgeisvd.storage.checkpoints import LeftOnBrokers, as_checkpoint, generations, read_checkpoint
from edgeisvd.storage.health import BadFiles
from edgeisvd.storage.outbox_copy import OutboxCopy

log = logging.getLogger(__name__)

LONGEST_RECALL = 32 << 20  # bytes of journal; more would delay a start too long
# What reading a file raises if its content is not what was written.
DAMAGE = (ValueError, TypeError, KeyError, IndexError)


@dataclass
class Recovered:
    """The engine under the present config, and the generation that it came from, or 0.

    `remembered` are the recent events of the checkpoint's alarms. Those that its journal has made
    again are in the engine's results.
    """

    engine: Engine
    generation: int = 0
    left_on_brokers: LeftOnBrokers = field(default_factory=LeftOnBrokers)
    outbox: OutboxCopy | None = None
    remembered: list[Event] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)


def recover(loaded: LoadedConfig, wall: float, bad: BadFiles) -> Recovered:
    """The journal is replayed under the config that it was written under, which is then changed."""
    folder, states, journals = loaded.state_dir, {}, {}
    with bad.noting_unreadable(folder):
        states, journals = generations(folder, "state"), generations(folder, "journal")
    for number, path in reversed(states.items()):
        if found := _open(path, loaded, number, bad):
            break
    else:
        if 1 not in journals:
            return Recovered(Engine(loaded))
        found = Recovered(Engine(loaded), 1)  # the very first checkpoint is of an empty engine
    alarms = [
        alarm for monitor in found.engine.monitors.values() for alarm in alarms_of(monitor).values()
    ]
    found.remembered = [event for alarm in alarms for event in alarm.recent]
    for number, path in journals.items():
        if number > found.generation:  # its checkpoint is lost; the present config is a fair guess
            found.engine = reconfigured(found.engine, loaded, wall).engine
        if number >= found.generation:
            with bad.noting_unreadable(path):
                _replay(found.engine, journal.read(path, bad.note_damage))
    if not _runs_as(found.engine, loaded):
        found.engine, found.losses = reconfigured(found.engine, loaded, wall)
    return found


def _runs_as(engine: Engine, loaded: LoadedConfig) -> bool:
    files = [(name, wanted.file and wanted.file.digest) for name, wanted in loaded.monitors.items()]
    stored = [(name, monitor.file_digest) for name, monitor in engine.monitors.items()]
    return type(engine) is Engine and (engine.config, stored) == (loaded.config, files)


def _open(path: Path, loaded: LoadedConfig, number: int, bad: BadFiles) -> Recovered | None:
    try:
        with bad.noting_unreadable(path):
            stored = read_checkpoint(path, bad.note_damage)
            if "pipeline" in stored:
                engine = engine_of_format_1(stored["pipeline"], loaded)
                return Recovered(engine, number, from_plain(stored["notes"], LeftOnBrokers))
            checkpoint, recalled = as_checkpoint(stored), {}
            with suppress(OSError, *DAMAGE):
                recalled = _recall_rows(checkpoint.engine, loaded.state_dir, number - 1)
            engine = Engine.restored(checkpoint.engine)
            for name in recalled.keys() & engine.monitors.keys():
                recorder = engine.monitors[name].recorder
                if recorder and recalled[name].may_stand_for(recorder.rows):
                    recorder.rows = recalled[name]
            return Recovered(engine, number, checkpoint.left_on_brokers, checkpoint.outbox)
    except NewerFormat:
        raise
    except DAMAGE:
        bad.note_damage(path)
    return None


def _recall_rows(state: EngineSnapshot, folder: Path, earlier: int) -> dict[str, RecentRows]:
    """A routine checkpoint leaves out the rows for evidence; the generation before it has them."""
    inputs = generations(folder, "journal").get(earlier)
    if not inputs or inputs.stat().st_size > LONGEST_RECALL:
        return {}
    recorders = (monitor.recorder for monitor in state.monitors.values())
    if not any(recorder and recorder.rows is None for recorder in recorders):
        return {}
    stored = read_checkpoint(generations(folder, "state")[earlier])
    engine = Engine.restored(as_checkpoint(stored).engine)
    _replay(engine, journal.read(inputs, lambda _: None))
    monitors = engine.give_up_monitors()
    for monitor in monitors.values():
        monitor.leave_step()
    return {name: monitor.recorder.rows for name, monitor in monitors.items() if monitor.recorder}


def _replay(engine: Engine, inputs: Iterable[Input]) -> None:
    for taken in inputs:
        try:
            engine.take(taken)
        except Exception:  # our fault, not the file's; and it would come again at every start
            problem = "skipped a journalled input on %r, which could not be replayed"
            log.exception(problem, taken.topic, extra={"kind": "replay"})
        engine.results.clear_all_but_events()


def _stored_engines(folder: Path) -> Iterator[dict[str, Any]]:
    """Yield the plain `EngineSnapshot` of each sound checkpoint, the newest first."""
    with suppress(OSError):
        for path in reversed(generations(folder, "state").values()):
            with suppress(OSError, *DAMAGE):
                yield read_checkpoint(path)["engine"]


def config_in_use(state_dir: Path) -> Config | None:
    """Return the config that an agent of this folder last started or reloaded with."""
    for folder in (state_dir, *sorted(state_dir.glob("shard-*"))):
        for engine in _stored_engines(folder):
            with suppress(*DAMAGE):
                return from_plain(engine["config"], Config)
    return None


def models_in_use(folder: Path) -> dict[tuple[str, Path], bytes]:
    """Return the models in the newest sound checkpoint, by their monitors' names and files."""
    for engine in _stored_engines(folder):
        with suppress(*DAMAGE):
            settings = from_plain(engine["config"], Config).monitor
            return {
                (name, settings[name].model): engine["models"][monitor["model_digest"]]
                for name, monitor in engine["monitors"].items()
                if monitor["model_digest"]
            }
    return {}
