"""Fits and assesses the model of each mode. A plant without modes has one."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.assessment import Assessment, Cost, exclusion, length_of, shortfall
from edgeisvd.spc.classic.fit import fit_classic
from edgeisvd.spc.faults.fit import fit_faults
from edgeisvd.spc.fit import history
from edgeisvd.spc.fit.pieces import side_by_side
from edgeisvd.spc.fit.planting import weakest_link
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.link import LinkModel
from edgeisvd.spc.model import Model
from edgeisvd.spc.robust.fit.fitting import fit_robust
from edgeisvd.spc.robust.fit.sharing import SharedFit
from edgeisvd.spc.robust.model import RobustModel
from edgeisvd.spc.rows.operation import NO_MODE


class PairedRows(NamedTuple):
    """One mode's rows, shifted by the lag so that each row of x stands beside its row of y."""

    raw: list[Floats]
    numbers: list[int]  # of the rows in the whole history, from 1

    @classmethod
    def of(cls, raw: list[Floats], numbers: list[int], lag: int) -> Self:
        rows = len(numbers) - abs(lag)
        x, y = raw[0][max(-lag, 0) :][:rows], raw[1][max(lag, 0) :][:rows]
        return cls([x, y], numbers[max(lag, 0) :][:rows])


def fit_modes(
    histories: Mapping[str, PairedRows], names: list[tuple[str, ...]], request: Request
) -> dict[str, Model]:
    robust = request.method == "robust"
    shared = SharedFit({mode: rows.raw for mode, rows in histories.items() if robust})
    models = {}
    for number, mode in enumerate(histories):
        part = replace(request, part=(number, len(histories)))
        try:
            models[mode] = _fit_one_mode(mode, histories, shared, names, part)
        except InputError as error:
            where = "" if mode == NO_MODE else f"in mode {mode!r}, "
            raise InputError(f"{where}{error}") from None
    return models


def _fit_one_mode(
    mode: str,
    histories: Mapping[str, PairedRows],
    shared: SharedFit,
    names: list[tuple[str, ...]],
    request: Request,
) -> Model:
    (raw, numbers), lag, rng = histories[mode], request.lag, np.random.default_rng(request.seed)
    (x, y), rows, borrows = raw, len(numbers), mode in shared.borrowers
    sources = shared.lenders if borrows else [mode]
    fitted_numbers = [number for source in sources for number in histories[source].numbers]

    def place(number: int) -> str:
        return request.place(numbers[number - 1])

    costs: list[Cost] = []
    link: LinkModel
    if request.method == "robust":
        robust = shared.fit(mode, names, request) if borrows else fit_robust(raw, names, request)
        link = RobustModel.with_spike_limits(robust.scales, raw)
        sides, costs = robust.sides, robust.costs
        usual_score = 0.0  # measured below
    else:
        link, standardised, usual_score = fit_classic(raw, names, request, rng)
        sides = [*map(history.narrowed, standardised)]
        del standardised  # as large as the history
    notes = history.sensor_notes("x", x, sides[0].side, place)
    notes += history.sensor_notes("y", y, sides[1].side, place)
    notes += _length_notes(len(fitted_numbers), request)
    notes += _history_notes(sides[0].components, sides[1].components, request, place, rng)
    # The rows are paired already, so the model is tried without its lag.
    model = Model(
        method=request.method, subgroup=request.subgroup, arl0=request.arl0, rank=request.rank,
        lag=0, period=request.period, rows=rows, warnings=tuple(notes), _choices=request.choices,
        _link=link, _usual_score=usual_score,
    )  # fmt: skip
    jobs: list[Callable[[], Any]] = [
        lambda: fit_faults(raw, request) if request.method == "robust" else None,
        lambda: weakest_link(model, raw, request.seed),
        lambda: model.monitor().update_many(x, y).score,
    ]
    faults, weakest, scores = side_by_side(jobs, request.helper)
    costs = [_renumbered(cost, fitted_numbers, request) for cost in costs]
    assessment = Assessment(float(np.mean(scores > 1)), weakest, tuple(costs))
    request.report(1)
    usual_score = usual_score or float(np.median(scores[len(scores) // 2 :]))
    return replace(model, lag=lag, assessment=assessment, _usual_score=usual_score, _faults=faults)


def _renumbered(cost: Cost, numbers: list[int], request: Request) -> Cost:
    if not cost.rows:
        return cost
    stretch = numbers[cost.rows[0] - 1 : cost.rows[1]]
    first, last = min(stretch), max(stretch)
    return replace(cost, rows=(first, last), places=(request.place(first), request.place(last)))


def _length_notes(rows: int, request: Request) -> list[str]:
    between = request.arl0 * request.subgroup
    if not (short := shortfall(rows, between, request.period)):
        return []
    return [
        f"the history is short for only one false alarm in {length_of(between, request.period)}, "
        f"so there may be more: {short}"
    ]


def _history_notes(
    left: Floats,
    right: Floats,
    request: Request,
    place: Callable[[int], str],
    rng: np.random.Generator,
) -> list[str]:
    notes = []
    if stretch := history.changed_rows(left, right, rng):
        first, last = map(place, stretch)
        notes.append(
            f"the history seems to contain a change near {first}: from there to {last} the sides "
            f"move together differently. If that was not normal, fit with {exclusion(first, last)}"
        )
    if further := history.likely_lag(left, right):
        lag = request.lag + further
        later, earlier = "yx" if lag > 0 else "xy"
        delay = length_of(abs(lag), request.period)
        found = f"{later} seems to follow {earlier} by {delay}" if lag else "the sides seem in step"
        notes.append(f"{found}; to allow for that, fit with --lag={lag}")
    return notes
