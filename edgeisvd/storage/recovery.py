"""Rebuilds the engine from a state folder. It only reads, so `check` can use it beside an agent."""

import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from edgeisvd._files import NewerFormat
from edgeisvd.config.loaded import LoadedConfig
from edgeisvd.config.tables import Config
from edgeisvd.engine.engine import Engine
from edgeisvd.engine.results import Input
from edgeisvd.engine.state.format_1 import engine_of_format_1
from edgeisvd.engine.state.reconfiguring import reconfigured
from edgeisvd.engine.state.snapshots import EngineSnapshot, from_plain
from edgeisvd.storage import journal
from edgeisvd.storage.checkpoints import Checkpoint, LeftOnBrokers, generations, read_checkpoint

log = logging.getLogger(__name__)

LONGEST_RECALL = 32 << 20  # bytes of journal; more would delay a start too long
# What reading a file raises if its content is not what was written.
DAMAGE = (OSError, ValueError, TypeError, KeyError, IndexError)


class Recovered(NamedTuple):
    """The engine under the present config, and the generation that it came from, or 0."""

    engine: Engine
    losses: list[str]
    left_on_brokers: LeftOnBrokers
    generation: int


def recover(loaded: LoadedConfig, wall: float, on_damage: Callable[[Path], None]) -> Recovered:
    """The journal is replayed under the config that it was written under, which is then changed."""
    for number, path in reversed(generations(loaded.state_dir, "state").items()):
        try:
            engine, left_on_brokers = _open(path, loaded, number)
        except NewerFormat:
            raise
        except DAMAGE:
            on_damage(path)
            continue
        for later, inputs in generations(loaded.state_dir, "journal").items():
            if later > number:  # its own checkpoint is lost; the present config is the best guess
                engine = reconfigured(engine, loaded, wall).engine
            if later >= number:
                _replay(engine, journal.read(inputs, on_damage))
        return Recovered(*reconfigured(engine, loaded, wall), left_on_brokers, number)
    return Recovered(Engine(loaded), [], LeftOnBrokers(), 0)


def _open(path: Path, loaded: LoadedConfig, number: int) -> tuple[Engine, LeftOnBrokers]:
    stored = read_checkpoint(path)
    if "pipeline" in stored:
        engine = engine_of_format_1(stored["pipeline"], loaded)
        return engine, from_plain(stored["notes"], LeftOnBrokers)
    checkpoint = from_plain(stored, Checkpoint)
    with suppress(*DAMAGE):
        _recall_rows(checkpoint.engine, loaded.state_dir, number - 1)
    return Engine.restored(checkpoint.engine), checkpoint.left_on_brokers


def _recall_rows(state: EngineSnapshot, folder: Path, earlier: int) -> None:
    """A routine checkpoint leaves out the rows for evidence; the generation before it has them."""
    lacking = {
        n: m.recorder for n, m in state.monitors.items() if m.recorder and m.recorder.rows is None
    }
    inputs = generations(folder, "journal").get(earlier)
    if not lacking or not inputs or inputs.stat().st_size > LONGEST_RECALL:
        return
    stored = read_checkpoint(generations(folder, "state")[earlier])
    engine = Engine.restored(from_plain(stored, Checkpoint).engine)
    _replay(engine, journal.read(inputs, lambda _: None))
    for name, stored_recorder in lacking.items():
        recorder = engine.monitors[name].recorder
        if (
            recorder
            and (recalled := recorder.snapshot(with_rows=True)).count == stored_recorder.count
        ):
            stored_recorder.rows = recalled.rows


def _replay(engine: Engine, inputs: Iterable[Input]) -> None:
    for taken in inputs:
        try:
            engine.take(taken)
        except Exception:  # our fault, not the file's; and it would come again at every start
            problem = "skipped a journalled input on %r, which could not be replayed"
            log.exception(problem, taken.topic, extra={"kind": "replay"})
        engine.results.clear_all_but_events()


def config_in_use(state_dir: Path) -> Config | None:
    """Return the config that an agent of this folder last started or reloaded with."""
    for folder in (state_dir, *sorted(state_dir.glob("shard-*"))):
        for path in reversed(generations(folder, "state").values()):
            try:
                return from_plain(read_checkpoint(path)["engine"]["config"], Config)
            except DAMAGE:
                continue
    return None
