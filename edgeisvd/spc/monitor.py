"""Scores a stream of rows against a model, in fixed memory."""

from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from edgeisvd._files import StrPath, seal, unseal, write_atomically
from edgeisvd._native.core import Subgroups
from edgeisvd._values import TagValue
from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats, same_length
from edgeisvd.spc.conditioning import Advisory
from edgeisvd.spc.design import Design
from edgeisvd.spc.diagnosis.link import Diagnosis
from edgeisvd.spc.formats.model_file import read_model, to_bytes
from edgeisvd.spc.formats.snapshots import MonitorMemory
from edgeisvd.spc.formats.upgrades import upgrade_memory
from edgeisvd.spc.rows.frames import as_rows, check_indexes, one_row
from edgeisvd.spc.rows.operation import LONG_AGO, NO_MODE, Gate
from edgeisvd.spc.rows.selection import Columns, Selected, as_times, modes_of, select
from edgeisvd.spc.rows.stream import Stream

FORMAT_VERSION = 1
KEPT_NUMBERS = 1000  # of each mode's subgroups, to tell where a change began


@dataclass(frozen=True, slots=True, eq=False)
class Points:
    """One entry for each finished subgroup. `subgroup` counts from 1.

    `score` is the statistic over its limit. `degraded` marks subgroups in which more than a third
    of a side's readings were missing or frozen, so that a low score proves little. `row` is the
    number of the subgroup's last row, from 1, among all that the monitor was given.
    """

    subgroup: NDArray[np.int64]
    score: Floats
    degraded: NDArray[np.bool_]
    row: NDArray[np.int64]

    @property
    def alarm(self) -> NDArray[np.bool_]:
        """Where the score is above 1."""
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
        self.reset()

    def reset(self) -> None:
        """Forget the stream."""
        self._streams: dict[str, Stream] = {}  # by mode, each made when it is first met
        self._numbers: dict[str, list[int]] = {}
        self._gate, self._tags = Gate(), dict[str, TagValue]()
        self._count = self._rows = 0
        self._mode = NO_MODE  # of the newest score
        self._direct: Subgroups | None = None  # while rows need no choosing

    def _stream(self, mode: str) -> Stream:
        if mode not in self._streams:
            self._streams[mode] = Stream(self._design._by_mode[mode])
        return self._streams[mode]

    def update(
        self, x: Any, y: Any, *, running: Any = None, mode: Any = None, time: Any = None
    ) -> Points:
        """Take one row of each side. The result is empty until a subgroup is full."""
        direct = self._direct if running is None and mode is None and time is None else None
        if direct is None or (finished := direct.take_row(x, y)) is None:
            x_names, y_names = self._design.x_names, self._design.y_names
            rows = one_row(x, "x", x_names, y_names), one_row(y, "y", y_names, x_names)
            return self.update_many(*rows, running=running, mode=mode, times=time)
        self._rows += 1
        if not finished:
            return NO_POINTS
        self._count += 1
        return Points(
            np.array([self._count], np.int64),
            np.array([direct.score]),
            np.array([direct.degraded]),
            np.array([self._rows], np.int64),
        )

    def update_many(
        self, x: Any, y: Any, *, running: Any = None, mode: Any = None, times: Any = None
    ) -> Points:
        """Take any number of rows; those left over wait for the next call.

        Frames, tables and dicts are matched by name. NaN is a missing reading for a robust model.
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
        operation = design._operation
        if design._modes and mode is None and not operation.mode_by:
            raise InputError("this model has modes; pass mode=, one entry a row")
        if mode is not None and not design._modes:
            raise InputError("this model has no modes; fit it with mode= too")
        unbroken = self._gate.since_break == LONG_AGO and not design._modes
        if unbroken and running is None and times is None and not operation.run_when:
            self._gate.time = None
            return self._take_all(x, y)
        gate, tags = copy(self._gate), dict(self._tags)
        sensors = dict(zip(design.x_names + design.y_names, [*x.T, *y.T], strict=True))
        modes = modes_of(operation, len(x), running, mode, Columns(tables, sensors), tags)
        chosen = select(gate, operation, modes, as_times(times, len(x)))
        points = self._take_some(x, y, {m: s for m, s in chosen.items() if m in design._by_mode})
        self._gate, self._tags, self._direct = gate, tags, None
        return points

    def _take_all(self, x: Floats, y: Floats) -> Points:
        stream, m = self._stream(NO_MODE), self._design.subgroup
        stream.refuse_unusable(x, y)
        first_row = self._rows + stream.rows_needed
        scores, degraded = stream.take(x, y)
        first, self._rows = self._count + 1, self._rows + len(x)
        self._count, self._direct = self._count + len(scores), stream.subgroups
        return Points(
            np.arange(first, self._count + 1, dtype=np.int64),
            scores,
            degraded,
            np.arange(first_row, first_row + m * len(scores), m, dtype=np.int64),
        )

    def _take_some(self, x: Floats, y: Floats, chosen: dict[str, Selected]) -> Points:
        design, found = self._design, []
        robust = design.method == "robust"
        rows = {mode: one.rows_of(x, y, design.lag, robust) for mode, one in chosen.items()}
        for mode, (own_x, own_y) in rows.items():
            self._stream(mode).refuse_unusable(own_x, own_y, chosen[mode].places)
        for mode, (own_x, own_y) in rows.items():
            stream = self._stream(mode)
            ends = chosen[mode].places[stream.rows_needed - 1 :: design.subgroup] + self._rows + 1
            scored = zip(*(one.tolist() for one in (ends, *stream.take(own_x, own_y))), strict=True)
            found += [(*one, mode) for one in scored]
        found.sort()
        first, self._rows = self._count + 1, self._rows + len(x)
        for *_, mode in found:
            self._count_scores(mode)
        ends_at, scores, degraded = ([one[i] for one in found] for i in range(3))
        return Points(
            np.arange(first, self._count + 1, dtype=np.int64),
            np.array(scores, dtype=np.float64),
            np.array(degraded, dtype=np.bool_),
            np.array(ends_at, dtype=np.int64),
        )

    def _count_scores(self, mode: str, count: int = 1) -> None:
        self._count, self._mode = self._count + count, mode
        if mode != NO_MODE:
            numbers = self._numbers.setdefault(mode, [])
            numbers += range(self._count - count + 1, self._count + 1)
            del numbers[:-KEPT_NUMBERS]

    @property
    def _newest(self) -> Stream | None:
        """The stream of the newest score."""
        stream = self._streams.get(self._mode)
        return stream if stream and stream.count else None

    def diagnose(self) -> Diagnosis:
        """Explain the newest score."""
        if not (stream := self._newest):
            raise InputError("there is nothing to diagnose before the first full subgroup")
        found = stream.charts.diagnose(stream.count, self._design.lag)
        if self._mode == NO_MODE:
            earlier = self._count - stream.count
            return replace(found, subgroup=self._count, start=found.start + earlier)
        start = self._numbers[self._mode][found.start - found.subgroup - 1 :][0]
        return replace(found, subgroup=self._count, start=start, mode=self._mode)

    def link_became_normal(self) -> bool:
        """Whether the link behind the last signal goes on, and the normal links have followed it.

        Ask when the score has fallen below 1: False means that the link itself has ended.
        """
        stream = self._newest
        return stream is not None and stream.charts.link_became_normal(stream.count)

    def advisories(self) -> list[Advisory]:
        """List the sensors that are unlike their history now. A classic model has none."""
        if not (stream := self._newest):
            return []
        x, y = stream.charts.sides
        return x.advisories("x") + y.advisories("y") + stream.charts.common_causes()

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
        return seal("monitor", FORMAT_VERSION, {"model": to_bytes(self._design), "memory": memory})

    def __setstate__(self, sealed: bytes, name: str = "the pickled monitor") -> None:
        stored = unseal("monitor", FORMAT_VERSION, sealed, name)
        try:
            Monitor.__init__(self, read_model(Design, stored["model"], name))
            upgrade_memory(stored["memory"])
            self._restore(msgspec.convert(stored["memory"], MonitorMemory))
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{name} is damaged: {error}") from None

    def __deepcopy__(self, _memo: object = None) -> Self:
        twin = type(self)(self._design)  # a model never changes
        twin._restore(self._snapshot())
        return twin

    __copy__ = __deepcopy__

    def _snapshot(self) -> MonitorMemory:
        return MonitorMemory(
            count=self._count,
            streams={mode: stream.snapshot() for mode, stream in self._streams.items()},
            rows=self._rows,
            mode=self._mode,
            numbers={mode: [*numbers] for mode, numbers in self._numbers.items()},
            gate=copy(self._gate),
            tags=dict(self._tags),
        )

    def _restore(self, state: MonitorMemory) -> None:
        self._count, self._rows, self._mode = state.count, state.rows, state.mode
        self._numbers, self._gate, self._tags = state.numbers, copy(state.gate), state.tags
        self._direct = None
        for mode, stored in state.streams.items():
            self._stream(mode).restore(stored)
