"""One time scale's memory of the stream, in the arrays that the compiled code works on."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from edgeisvd._native.core import Bank, Whitener, WorkArea
from edgeisvd.spc.arrays import Floats, Sigma0, along, pack, recalled_subgroups, unpack, unpack_into
from edgeisvd.spc.conditioning import PER_RESIDUAL_SD, PER_SD, SLOW, RunningSide
from edgeisvd.spc.formats.snapshots import TimeScaleSnapshot
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.time_scales import TimeScale, TimeScaleSide, View

# The entries of `highest` and of `end_test` in csrc/robust/time_scale.h.
SCORE, VIEW, MEMBER, TRIPLET, SIGNAL_AT, HIGHEST = range(6)
SIGNAL_VIEW, BEGAN_AT, ENDED_AT, HAS_RETURNED, END_TEST = range(5, 10)

# They are only read, so all monitors of a model share them.
_FITTED_LINKS: WeakKeyDictionary[View, Bank] = WeakKeyDictionary()


class RunningTimeScaleSide:
    """One side's conditioning and whitening, and its recent whitened rows."""

    def __init__(
        self, side: TimeScaleSide, subgroup: int = 1, recalled: int = 1, kernels: str = "best"
    ) -> None:
        width = len(side.sensor_pass.names)
        self.side = side
        self.sensor_pass = RunningSide(side.sensor_pass, kernels)
        self.whitened_pass = RunningSide(side.whitened_pass, kernels)
        assert self.whitened_pass.compiled
        self.whitener = Whitener(
            side.whitening,
            self.whitened_pass.compiled,
            side.balancing,
            side.cap,
            side.output_factor,
        )
        self.sums, self.rows = np.zeros((2, width)), np.zeros((1 + subgroup, width))
        self.cause, self.signal = side.cause.copy(), np.zeros(width)
        self.recent = np.zeros((recalled, width), np.float32)

    @property
    def state(self) -> list[Any]:
        conditioning = [self.sensor_pass.state, self.whitened_pass.state]
        return [*conditioning, self.sums, self.rows, self.cause, self.signal, self.recent]

    @property
    def whitened_factors(self) -> Floats:
        """What the whitened pass multiplies each whitened value by, at present."""
        settings, tuning = self.side.whitened_pass.settings, self.side.whitened_pass.tuning
        assert tuning
        variance = np.maximum(self.whitened_pass.memory[SLOW] / tuning["deadband"], 1)
        return np.asarray(settings[PER_SD] * settings[PER_RESIDUAL_SD] / np.sqrt(variance))

    def last_rows(self, taken: int, most: int) -> Floats:
        numbers = np.arange(max(taken - min(most, len(self.recent)), 0), taken)
        return self.recent.take(numbers % len(self.recent), axis=0).astype(np.float64)


def _fitted_links(view: View, work: WorkArea) -> Bank:
    u0, w, v0 = view.sigma0
    links = Bank(len(u0), len(v0), 1, [1.0], w.size, work=work)
    links._set_state(np.concatenate([w, u0.T.ravel(), v0.T.ravel()]))
    return links


class RunningView:
    """A view's charts, and its normal links as they are now and as they were fitted."""

    def __init__(self, view: View, subgroup: int, rank: int, kernels: str, work: WorkArea) -> None:
        u0, w, v0 = view.sigma0
        self.view = view
        self.chart = Bank(len(u0), len(v0), subgroup, view.lams, rank, view.sigma0, kernels, work)
        self.normal: Bank | None = None
        self.fitted = _FITTED_LINKS.get(view)
        if w.size:
            self.fitted = self.fitted or _FITTED_LINKS.setdefault(view, _fitted_links(view, work))
            self.normal = Bank(len(u0), len(v0), rank, [1.0], w.size, None, kernels, work)
            self.normal._set_state(self.fitted._get_state())

    @property
    def changing(self) -> list[Bank]:
        return [self.chart, self.normal] if self.normal else [self.chart]

    @property
    def sigma0(self) -> Sigma0:
        return self.normal._factors(0) if self.normal else self.view.sigma0

    def is_return(self, u: Floats, v: Floats, strength: float) -> bool:
        """Whether a change mostly undoes what the normal links have followed since the fit."""
        return along(self.view.sigma0, u, v) - along(self.sigma0, u, v) > strength / 2


class RunningTimeScale:
    """Both sides and all views of one time scale."""

    def __init__(
        self, time_scale: TimeScale, subgroup: int, rank: int, kernels: str, work: WorkArea
    ) -> None:
        self.model, self._subgroup = time_scale, subgroup
        width = len(time_scale.x.sensor_pass.names) + len(time_scale.y.sensor_pass.names)
        recalled = subgroup * (
            recalled_subgroups(width, subgroup)
            if time_scale.span == 1
            else recalled_subgroups(width, subgroup, parameters.RECALLED_MEANS)
        )
        self.sides = [
            RunningTimeScaleSide(side, subgroup, recalled, kernels)
            for side in (time_scale.x, time_scale.y)
        ]
        self.views = [RunningView(view, subgroup, rank, kernels, work) for view in time_scale.views]
        self.highest, self.end_test = np.zeros(HIGHEST), np.zeros(END_TEST)

    def last_rows(self, taken: int, most: int = 2**31) -> list[Floats]:
        """Each side's newest whitened rows, after the monitor has taken so many subgroups."""
        rows = taken // self.model.span * self._subgroup
        return [side.last_rows(rows, most) for side in self.sides]

    @property
    def link_has_ended(self) -> bool:
        """Whether the end test has found that of the last signal's link."""
        return bool(self.end_test[ENDED_AT] > self.end_test[BEGAN_AT])

    def rows_after_last_link(self, taken: int) -> list[Floats]:
        """As `last_rows`, but without those of a link that has ended."""
        if not (ended_at := int(self.end_test[ENDED_AT])):
            return self.last_rows(taken)
        rows = (taken - ended_at) * self._subgroup + self.model.tuning["longest_pause"]
        return self.last_rows(taken, int(rows) // self.model.span + self._subgroup)

    @property
    def _arrays(self) -> list[Any]:
        return [self.highest, *self.sides[0].state, *self.sides[1].state]

    @property
    def _banks(self) -> list[Bank]:
        return [bank for view in self.views for bank in view.changing]

    def snapshot(self) -> TimeScaleSnapshot:
        charts = [pack(bank._get_state()) for bank in self._banks]
        return TimeScaleSnapshot(
            [pack(array) for array in self._arrays], charts, pack(self.end_test)
        )

    def restore(self, state: TimeScaleSnapshot) -> None:
        for array, stored in zip(self._arrays, state.arrays, strict=True):
            unpack_into(array, stored)
        for bank, stored in zip(self._banks, state.charts, strict=True):
            bank._set_state(unpack(stored, -1))
        self.end_test[:] = unpack(state.end_test, END_TEST) if state.end_test else 0
        if self.end_test[SIGNAL_VIEW] not in range(len(self.views)):
            raise ValueError("the last signal has no view")
