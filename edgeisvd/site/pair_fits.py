"""Fits the pairs' models, on the whole history or without its last part, and backtests them."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from edgeisvd._text import seconds_in
from edgeisvd.config.tables import MonitorSettings
from edgeisvd.engine.input.operating import table_blocks
from edgeisvd.errors import InputError
from edgeisvd.site import parameters
from edgeisvd.site.backtest import Backtest, JudgedTime, judge
from edgeisvd.site.choosing.choices import Choices, PairChoice
from edgeisvd.site.choosing.export import Export
from edgeisvd.site.replaying import Replayed, Watch, replayed
from edgeisvd.spc.fit.fitting import DEFAULT_ARL0, fit
from edgeisvd.spc.interface import operation_of
from edgeisvd.spc.model import Model
from edgeisvd.tables import Table

T = TypeVar("T")
FaultAlarm = bool | Literal["x", "y"]
MOST_THREADS = 4  # each holds one fit's memory


class Progress(NamedTuple):
    """`expect` hears how many more fits will come and what they are for; `advance`, of each."""

    expect: Callable[[int, str], object]
    advance: Callable[[], object]


def fault_alarms(pairs: Sequence[PairChoice]) -> dict[str, FaultAlarm]:
    """Each subsystem's faults are reported by the first pair that has it."""
    taken: set[str] = set()
    alarms: dict[str, FaultAlarm] = {}
    for pair in pairs:
        has_x, has_y = pair.x not in taken, pair.y not in taken
        alarms[pair.name] = has_x if has_x == has_y else "x" if has_x else "y"
        taken |= {pair.x, pair.y}
    return alarms


class PairFits:
    """The choices give the subsystems, and which pairs share the site's false alarms."""

    def __init__(self, export: Export, choices: Choices, progress: Progress) -> None:
        self._export, self._subsystems, self._progress = export, choices.subsystems, progress
        self._fault_alarms = fault_alarms(choices.pair)
        self._alarms = len(choices.pair) + sum(map(bool, self._fault_alarms.values()))
        self._every = seconds_in(choices.false_alarm_every)
        normal = np.flatnonzero(export.normal)
        self._earlier_rows = int(normal[round(len(normal) * (1 - parameters.HELD_OUT_SHARE))])
        start, end = export.times[[self._earlier_rows, -1]].tolist()
        self._clock = JudgedTime(export.table, start, end, export.period)
        self._tried: dict[PairChoice, Replayed | InputError] = {}

    def try_out(self, pairs: Sequence[PairChoice], purpose: str) -> None:
        """Fit these without the last part of the history, and replay all of it."""
        pairs = [pair for pair in dict.fromkeys(pairs) if pair not in self._tried]
        self._tried |= zip(pairs, self._for_each(pairs, self._try, purpose), strict=True)

    def problem_of(self, pair: PairChoice) -> InputError | None:
        return result if isinstance(result := self._tried[pair], InputError) else None

    def backtest(self, pairs: Sequence[PairChoice]) -> Backtest:
        """The pairs must have been tried out."""
        replays = []
        for pair in pairs:
            if isinstance(result := self._tried[pair], InputError):
                raise result
            replays.append(result)
        return judge(replays, self._export.incidents, self._clock)

    def models(self, pairs: Sequence[PairChoice]) -> dict[str, Model]:
        def whole(pair: PairChoice) -> Model:
            return self._fit(pair, self._table(pair), self._export.table.rows)

        models = self._for_each(pairs, whole, "fitting on the whole history")
        return {pair.name: model for pair, model in zip(pairs, models, strict=True)}

    def _for_each(
        self, pairs: Sequence[PairChoice], work: Callable[[PairChoice], T], purpose: str
    ) -> list[T]:
        self._progress.expect(len(pairs), purpose)
        results = []
        pool = ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS))
        try:
            for result in pool.map(work, pairs):
                results.append(result)
                self._progress.advance()
        finally:
            pool.shutdown(cancel_futures=True)
        return results

    def _table(self, pair: PairChoice) -> Table:
        x, y = self._subsystems[pair.x], self._subsystems[pair.y]
        return self._export.pair_table(x, y, pair.operation.tags)

    def _try(self, pair: PairChoice) -> Replayed | InputError:
        table = self._table(pair)
        try:
            model = self._fit(pair, table, self._earlier_rows)
        except InputError as error:
            return error
        fault_alarm = self._fault_alarms[pair.name]
        rules = MonitorSettings(x=pair.x, y=pair.y, model=Path(), fault_alarm=fault_alarm)
        return replayed(Watch(pair.name, model, operation_of(model), rules, table))

    def _fit(self, pair: PairChoice, table: Table, rows: int) -> Model:
        export, blocks = self._export, [*table_blocks(table, pair.operation)]
        used = np.concatenate([block.usable for block in blocks])
        used[rows:] = False
        modes = np.array([mode for block in blocks for mode in block.modes], object)[used]
        x = np.vstack([block.x for block in blocks])[used]
        y = np.vstack([block.y for block in blocks])[used]
        del blocks
        try:
            return fit(
                x,
                y,
                arl0=DEFAULT_ARL0 * (1 if export.period else self._alarms),
                running=[mode is not None for mode in modes] if pair.operation.tags else None,
                mode=modes if pair.mode_by else None,
                times=export.times[used] if table.time_kind else None,
                exclude=~export.normal[used],
                warm_up=pair.warm_up,
                run_when=pair.run_when,
                mode_by=pair.mode_by,
                false_alarm_every=self._every * self._alarms if export.period else None,
                lag=pair.lag,
                x_names=table.groups[0],
                y_names=table.groups[1],
                period=export.period,
                workers=1,
            )
        except InputError as error:
            raise InputError(f"the pair {pair.name} cannot be fitted: {error}") from None
