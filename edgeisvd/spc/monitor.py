"""Scores a stream of rows against a model, in fixed memory."""

from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from edgeisvd._files import StrPath, seal, unseal, write_atomically
from edgeisvd._native.core import Subgroups, one_point
from edgeisvd._values import TagValue
from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats, same_length
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.design import Design
from edgeisvd.spc.diagnosis.link import Diagnosis
from edgeisvd.spc.faults.diagnosis import Fault
from edgeisvd.spc.formats.model_file import read_model, to_bytes
from edgeisvd.spc.formats.pickles import unpickled_by_init
from edgeisvd.spc.formats.snapshots import MonitorMemory
from edgeisvd.spc.formats.upgrades import upgrade_memory
from edgeisvd.spc.marks.pattern import Mark, is_on_sensors_of
from edgeisvd.spc.rows.driver import SCORES_TYPE, Driver
from edgeisvd.spc.rows.frames import as_rows, check_indexes, one_row
from edgeisvd.spc.rows.missing import MissingValues
from edgeisvd.spc.rows.operation import LONG_AGO, NO_MODE, runs_of
from edgeisvd.spc.rows.selection import Columns, as_times, modes_of, select

FORMAT_VERSION = 2


@unpickled_by_init
@dataclass(frozen=True, slots=True, eq=False)
class Points:
    """One entry for each finished subgroup. `subgroup` counts from 1.

    `score` is the link's statistic over its limit, and `fault_score` the fault detector's; above 1,
    each is a signal. `fault_score` is NaN if the model is classic, or was fitted by a release
    without that detector. `degraded` marks subgroups in which more than a third of a side's
    readings were missing or frozen, so that a low score proves little. `row` is the number of the
    subgroup's last row, from 1, among all that the monitor was given.
    """

    subgroup: NDArray[np.int64]
    score: Floats
    degraded: NDArray[np.bool_]
    row: NDArray[np.int64]
    fault_score: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if len(self.fault_score) != len(self.score):
            object.__setattr__(self, "fault_score", np.full(len(self.score), np.nan))

    @property
    def alarm(self) -> NDArray[np.bool_]:
        """Where the link's score is above 1."""
        return self.score > 1

    def __len__(self) -> int:
        return len(self.score)


NO_POINTS = Points(np.empty(0, np.int64), np.empty(0), np.empty(0, np.bool_), np.empty(0, np.int64))


class Monitor:
    """Watches one stream. Made by `model.monitor()`.

    How the rows are split among calls changes no score. An alarm resets nothing. A monitor
    that is copied, pickled, or saved and loaded goes on with the same scores.

    >>> from edgeisvd import fit
    >>> from edgeisvd.sim import Process
    >>> plant = Process(6, 6, touched=1, seed=3)
    >>> monitor = fit(*plant.sample(2000), arl0=200).monitor()
    >>> len(monitor.update_many(*plant.sample(203, link=3.0)))
    40
    >>> monitor.diagnose().x[0].name == f"x{abs(plant.u).argmax() + 1}"
    True
    """

    def __init__(self, model: Design) -> None:
        self._design = model
        self._marks: tuple[Mark, ...] = ()
        self.reset()

    def reset(self) -> None:
        """Forget the stream, but not the marks."""
        self._driver = Driver(self._design, self._design._operation)
        self._set_marks(self._marks)
        self._tags: dict[str, TagValue] = {}
        self._rows = 0
        self._unbroken: Subgroups | None = None  # while no row needs the gate

    def update(
        self, x: Any, y: Any, *, running: Any = None, mode: Any = None, time: Any = None
    ) -> Points:
        """Take one row of each side. The result is empty until a subgroup is full."""
        unbroken = self._unbroken if running is None and mode is None and time is None else None
        if unbroken is None or (packed := unbroken.take_plain_row(x, y)) is None:
            x_names, y_names = self._design.x_names, self._design.y_names
            rows = one_row(x, "x", x_names, y_names), one_row(y, "y", y_names, x_names)
            return self.update_many(*rows, running=running, mode=mode, times=time)
        self._rows += 1
        if not packed:
            return NO_POINTS
        self._driver.count += 1
        return one_point(Points, self._driver.count, self._rows, packed)

    def update_many(
        self, x: Any, y: Any, *, running: Any = None, mode: Any = None, times: Any = None
    ) -> Points:
        """Take any number of rows; those left over wait for the next call.

        Frames, tables and dicts are matched by name. NaN is a missing reading for a robust model,
        and so is a value that the model's fit was given as `--missing`.
        Input that cannot be used raises `ValueError` and changes nothing.

        running, mode, times: one entry a row, as for `fit`. Rows that are not running, that are
        warming up, or whose mode the model lacks give no score. By default the first two come from
        the model's `run_when` and `mode_by`, whose tags must then be columns of x or y.
        """
        design, tables = self._design, (x, y)
        x = as_rows(x, "x", design.x_names, design.y_names)
        y = as_rows(y, "y", design.y_names, design.x_names)
        same_length(x, y)
        check_indexes(*tables)
        if design.missing:
            x, y = map(MissingValues(design.missing).from_array, (x, y))
        operation = design._operation
        if design._modes and mode is None and not operation.mode_by:
            raise InputError("this model has modes; pass mode=, one entry a row")
        if mode is not None and not design._modes:
            raise InputError("this model has no modes; fit it with mode= too")
        tags, seconds = dict(self._tags), as_times(times, len(x))
        is_plain = running is None and not design._modes and not operation.run_when
        if is_plain:
            modes: list[str | None] = [NO_MODE] * len(x)
        else:
            sensors = dict(zip(design.x_names + design.y_names, [*x.T, *y.T], strict=True))
            modes = modes_of(operation, len(x), running, mode, Columns(tables, sensors), tags)
        if design.method == "classic":
            self._refuse_unusable(x, y, modes, seconds)
        points, gate = self._take(x, y, modes, seconds), self._driver.gate
        is_unbroken = is_plain and gate.since_break == LONG_AGO and gate.time is None
        is_quick = is_unbroken and not design.missing
        self._unbroken = self._driver.stream(NO_MODE).subgroups if is_quick else None
        self._tags = tags
        return points

    def _refuse_unusable(
        self, x: Floats, y: Floats, modes: list[str | None], times: Floats | None
    ) -> None:
        driver = self._driver
        if NO_MODE in driver.modes and driver.stream(NO_MODE).subgroups.accepts(x, y):
            return
        for mode, chosen in select(copy(driver.gate), driver.operation, modes, times).items():
            if mode in driver.modes:
                x_rows, y_rows = chosen.rows_of(x, y, 0, False)
                driver.stream(mode).refuse_unusable(x_rows, y_rows, chosen.places)

    def _take(self, x: Floats, y: Floats, modes: list[str | None], times: Floats | None) -> Points:
        driver, parts, seconds = self._driver, [], None if times is None else times.tolist()
        for place, end, mode in runs_of(modes, times, driver.operation.longest_step):
            while place < end:
                place, packed = driver.take(x, y, seconds, place, end, mode)
                parts.append(packed)
        scores = np.frombuffer(b"".join(parts), SCORES_TYPE)
        earlier_rows, self._rows = self._rows, self._rows + len(x)
        return Points(
            np.arange(driver.count - len(scores) + 1, driver.count + 1, dtype=np.int64),
            scores["link"].copy(),
            scores["degraded"] > 0,
            scores["place"] + (earlier_rows + 1),
            scores["fault"].copy(),
        )

    @property
    def wild_rows(self) -> int:
        """How many rows had a wild reading, such as 65535, which was taken as missing."""
        return self._driver.wild_rows

    def diagnose(self) -> Diagnosis:
        """Explain the newest link score."""
        return self._driver.diagnose()

    def diagnose_fault(self) -> Fault:
        """Explain the newest fault score: which sensors are unusual, and on which side."""
        return self._driver.diagnose_fault()

    def fault_became_normal(self) -> bool:
        """Whether the change behind the last fault signal goes on, and now counts as normal.

        Ask when the fault score has fallen below 1: False means that the sensors have returned.
        """
        return self._driver.fault_became_normal()

    def link_became_normal(self) -> bool:
        """Whether the link behind the last signal goes on, and the normal links have followed it.

        Ask when the score has fallen below 1: False means that the link itself has ended.
        """
        return self._driver.link_became_normal()

    def advisories(self) -> list[Advisory]:
        """List the sensors that are unlike their history now. A classic model has none."""
        return self._driver.advisories()

    def mark_normal(self) -> tuple[Mark, ...]:
        """Take what signals now, link or fault, as normal from here on. Return the new marks.

        The same pattern signals again only if it is much larger. All else stays as sensitive.
        """
        return self._mark(True, "")

    def mark_real(self, note: str = "") -> tuple[Mark, ...]:
        """Take what signals now as a real problem, which never becomes normal by lasting."""
        return self._mark(False, str(note))

    @property
    def marks(self) -> tuple[Mark, ...]:
        """The marks that hold, the oldest first."""
        return self._marks

    def unmark(self, number: int) -> None:
        """Undo the mark with this `number`."""
        if number not in [mark.number for mark in self._marks]:
            raise InputError(f"this monitor has no mark with the number {number!r}")
        self._set_marks(tuple(mark for mark in self._marks if mark.number != number))

    def _mark(self, normal: bool, note: str) -> tuple[Mark, ...]:
        patterns = self._driver.pattern("link"), self._driver.pattern("fault")
        if self._driver.newest and not any(patterns):
            raise InputError("this model takes no marks; a new fit by the robust method does")
        signalling = [pattern for pattern in patterns if pattern and pattern.score > 1]
        # One change often reaches the other detector a little later.
        taken = [
            pattern
            for pattern in patterns
            if pattern and any(is_on_sensors_of(pattern, alarm) for alarm in signalling)
        ]
        last = self._marks[-1].number if self._marks else 0
        new = tuple(Mark(last + n, normal, note, found) for n, found in enumerate(taken, 1))
        self._set_marks(self._marks + new)
        return new

    def _set_marks(self, marks: tuple[Mark, ...]) -> None:
        self._marks = marks
        self._driver.set_marks(
            [mark.pattern for mark in marks if mark.normal],
            [mark.pattern for mark in marks if not mark.normal],
        )

    def save(self, path: StrPath) -> None:
        """Write the monitor with its model; a crash leaves the old file or the whole new one."""
        write_atomically(path, self.__getstate__())

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Resume what `save` wrote. A damaged or newer file raises `InputError`."""
        self = cls.__new__(cls)
        self.__setstate__(Path(path).read_bytes(), str(path))
        return self

    def __getstate__(self) -> bytes:
        memory = msgspec.to_builtins(self._snapshot(), builtin_types=[bytes])
        content = {"model": to_bytes(self._design), "memory": memory}
        return seal(
            "monitor", FORMAT_VERSION, content | {"marks": msgspec.to_builtins(self._marks)}
        )

    def __setstate__(self, sealed: bytes, name: str = "the pickled monitor") -> None:
        stored = unseal("monitor", FORMAT_VERSION, sealed, name)
        try:
            Monitor.__init__(self, read_model(Design, stored["model"], name))
            upgrade_memory(stored["memory"])
            self._restore(msgspec.convert(stored["memory"], MonitorMemory))
            self._set_marks(msgspec.convert(stored.get("marks", ()), tuple[Mark, ...]))
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{name} is damaged: {error}") from None

    def __deepcopy__(self, _memo: object = None) -> Self:
        twin = type(self)(self._design)  # a model never changes
        twin._restore(self._snapshot())
        twin._set_marks(self._marks)
        return twin

    __copy__ = __deepcopy__

    def _snapshot(self) -> MonitorMemory:
        return msgspec.structs.replace(
            self._driver.snapshot(), rows=self._rows, tags={**self._tags}
        )

    def _restore(self, state: MonitorMemory) -> None:
        self._driver.restore(state)
        self._rows, self._tags, self._unbroken = state.rows, state.tags, None
