"""The engine's whole state, as a checkpoint stores it. A change here is a new state format."""

from collections.abc import Callable, Collection, Iterator, Mapping
from os import fsdecode, fsencode
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import msgpack
import msgspec
from msgspec import Struct, field

from edgeisvd.config.tables import Config
from edgeisvd.engine.alarms.lifecycle import Lifecycle
from edgeisvd.engine.input.checks import InputChecks
from edgeisvd.engine.input.wrong_timing import WrongTiming
from edgeisvd.engine.messages import Cause, ConditionName, Event, FaultCause, FaultEvent
from edgeisvd.engine.pauses import Pauses
from edgeisvd.ingest.pairing import Pair
from edgeisvd.ingest.pairing.snapshots import PairerSnapshot
from edgeisvd.ingest.sample import Sample
from edgeisvd.ingest.tags import TagLog, Tags
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.formats.snapshots import MonitorMemory
from edgeisvd.spc.marks.pattern import AlarmPattern

T = TypeVar("T")
AnySnapshot = TypeVar("AnySnapshot", bound=Struct)
AnyEvent = TypeVar("AnyEvent", bound=Event)
AnyCause = TypeVar("AnyCause", bound=Cause)


class OnDemand(Mapping[str, T]):
    """Makes a value each time it is asked for, so that a large state is never held whole."""

    def __init__(self, keys: Collection[str], make: Callable[[str], T]) -> None:
        self._keys, self._make = keys, make

    def __getitem__(self, key: str) -> T:
        return self._make(key)

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


def each_on_demand(values: Mapping[str, Any], convert: Callable[[Any], T]) -> OnDemand[T]:
    return OnDemand(values, lambda key: convert(values[key]))


class AlarmSnapshot(Struct, Generic[AnyEvent, AnyCause]):
    """See `Alarm`."""

    lifecycle: Lifecycle
    raised: AnyEvent | None
    cause: AnyCause | None
    recent: list[AnyEvent]
    shelved_until: tuple[float, float] | None
    events: int


class OperatorsMark(NamedTuple):
    """What an operator has said of an alarm: its meaning is "normal" or "real"."""

    meaning: str
    note: str
    user: str
    time: float


class MarkableAlarm(Struct):
    """See `Marks`. The pattern was last taken at the subgroup `looked_at`.

    A classic model gives none, nor does a robust one of format 1.
    """

    kind: str
    message: str
    start: float
    end: float
    pattern: AlarmPattern | None
    looked_at: int
    is_over: bool = False
    mark: OperatorsMark | None = None


class ScorerSnapshot(Struct):
    """See `Scorer`."""

    driver: MonitorMemory = field(name="monitor")
    points: bytes
    coverage: tuple[bool, int]
    advisories: list[tuple[Advisory, int]]
    cleared_at: int = 0
    pauses: Pauses = field(default_factory=Pauses)


class IntakeSnapshot(Struct):
    """See `Intake`. `names` are None while they are being discovered."""

    held: list[tuple[int, Sample]]
    names: list[list[str]] | None
    pairer: PairerSnapshot | None
    heard: list[float]
    gone: list[bool | str]
    pair_times: list[float]
    tags: TagLog = field(default_factory=TagLog)
    held_tags: Tags = {}
    checks: InputChecks = field(default_factory=InputChecks)


class TrainingRows(Struct):
    """The rows for one mode's new model. Those beyond the wanted ones wait for its scores."""

    pairs: list[Pair] = []
    restarts: list[int] = []  # the places of rows that follow a stop or another mode
    interrupted: bool = False  # so that the next row is one of those
    skipped: int = 0  # rows of the history that are not in its sample; see engine/sampling.py
    share: float = 1.0  # of the coming stretches, that are kept
    stretch: int = 0  # rows in each; 0 while all rows are kept
    is_full: bool = False  # no more rows may wait for the fit
    failure: str = ""  # of the last fit
    fits_begun: int = 0  # on these rows, without an end
    accepted: list[str] = []  # the kinds of the standing alarms that an operator has called normal

    @property
    def seen(self) -> int:
        return len(self.pairs) + self.skipped


class Recording(Struct, kw_only=True):
    """The evidence of an alarm, while its later rows are still to come. Rows count from 1."""

    event: Event
    alongside: Event | None = None
    mode: str
    start_row: int
    alarm_row: int
    diagnosis: Cause
    subgroup: int = 0  # of that diagnosis, and its score
    score: float = 0.0
    began: float = 0.0
    saved_after: float = 0.0  # seconds since then
    saved_rows: int = -1


class LinkRecording(Recording, kw_only=True, tag="link"):
    """That of a link alarm."""

    alongside: FaultEvent | None = None
    weights: list[list[float]]  # of every sensor, by side


class FaultRecording(Recording, kw_only=True, tag="fault"):
    """That of a fault alarm."""

    event: FaultEvent
    diagnosis: FaultCause


class RecorderSnapshot(Struct):
    """See `Recorder`. `rows` is None if they were left out, to spare the disk."""

    columns: list[list[str]]
    rows: bytes | None
    count: int
    texts: list[str]
    open: list[LinkRecording | FaultRecording]


class Condition(Struct, frozen=True):
    """Whether a monitor can see, and if not, why."""

    name: ConditionName
    reason: str = ""


class MonitorSnapshot(Struct):
    """See `LiveMonitor`. A part that is None starts empty."""

    model_digest: str | None
    file_digest: str | None
    counts: dict[str, int]
    alarm: AlarmSnapshot[Event, Cause]
    intake: IntakeSnapshot | None = None
    scorer: ScorerSnapshot | None = None
    training: dict[str, TrainingRows] = {}  # by mode
    condition: Condition | None = None
    wrong_timing: WrongTiming = field(default_factory=WrongTiming, name="withholding")
    recorder: RecorderSnapshot | None = None
    fault: AlarmSnapshot[FaultEvent, FaultCause] | None = None
    marks: dict[str, MarkableAlarm] = {}


class DropCounts(Struct):
    """The router's own counters, and those of some subsystems."""

    router: dict[str, int]
    subsystems: dict[str, dict[str, int]]


class RouterSnapshot(Struct):
    """See `Router`."""

    counts: DropCounts
    decoders: dict[str, Any]  # by subsystem; each format checks its own


class CommandsSnapshot(Struct):
    """See `Commands`."""

    ids: list[str]
    last: dict[str, tuple[int, float]]
    retained: dict[str, int] = {}


class EngineSnapshot(Struct):
    """With the config and the models in use, so that the inputs after it replay as they ran."""

    config: Config
    models: Mapping[str, bytes]  # by digest
    now: float
    router: RouterSnapshot
    commands: CommandsSnapshot
    deliveries: list[int]
    monitors: Mapping[str, MonitorSnapshot]


def to_plain(snapshot: Struct) -> Any:
    """Return values that MessagePack can hold. A path need not be valid text."""
    return msgspec.to_builtins(snapshot, builtin_types=(bytes,), enc_hook=_as_builtin)


def _as_builtin(value: Any) -> Any:
    return dict(value) if isinstance(value, OnDemand) else fsencode(value)


def from_plain(plain: Any, kind: type[T]) -> T:
    """Raises `ValueError` if the values do not fit the type."""
    return msgspec.convert(
        plain, kind, builtin_types=(bytes,), dec_hook=lambda _, path: Path(fsdecode(path))
    )


def copy_of(snapshot: AnySnapshot) -> AnySnapshot:
    """A fresh snapshot still shares lists with its engine."""
    return from_plain(msgpack.unpackb(msgpack.packb(to_plain(snapshot))), type(snapshot))
