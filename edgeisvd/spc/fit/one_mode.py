"""Fits and assesses the model of one mode, or of a plant without modes."""

import math
from dataclasses import replace

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.assessment import Assessment, Cost
from edgeisvd.spc.classic.fit import fit_classic
from edgeisvd.spc.fit import history
from edgeisvd.spc.fit.planting import weakest_link
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.fit.side_fitting import FittedSide
from edgeisvd.spc.link import LinkModel
from edgeisvd.spc.model import Model
from edgeisvd.spc.robust.fit.fitting import fit_robust
from edgeisvd.spc.robust.model import RobustModel


def fit_one_mode(
    raw: list[Floats], names: list[tuple[str, ...]], numbers: list[int], request: Request
) -> Model:
    """`numbers` are those of the rows in the whole history, from 1."""
    lag, rng = request.lag, np.random.default_rng(request.seed)
    rows = len(numbers) - abs(lag)
    x, y = raw = [raw[0][max(-lag, 0) :][:rows], raw[1][max(lag, 0) :][:rows]]
    numbers = numbers[max(lag, 0) :]
    costs: list[Cost] = []
    link: LinkModel
    if request.method == "robust":
        robust = fit_robust(raw, names, request)
        link, sides, costs = RobustModel(robust.scales), robust.sides, robust.costs
        usual_score = 0.0  # measured below
    else:
        link, sides, usual_score = fit_classic(raw, names, request, rng)
    notes = history.sensor_notes("x", x, sides[0], numbers)
    notes += history.sensor_notes("y", y, sides[1], numbers)
    notes += _history_notes(sides[0], sides[1], request, numbers, rng)
    # The rows are paired already, so the model is tried without its lag.
    model = Model(
        method=request.method, subgroup=request.subgroup, arl0=request.arl0, rank=request.rank,
        lag=0, period=request.period, rows=rows, warnings=tuple(notes), _choices=request.choices,
        _link=link, _usual_score=usual_score,
    )  # fmt: skip
    scores = model.monitor().update_many(x, y).score
    costs = [
        replace(one, rows=one.rows and (numbers[one.rows[0] - 1], numbers[one.rows[1] - 1]))
        for one in costs
    ]
    weakest = weakest_link(model, raw, request.seed)
    assessment = Assessment(float(np.mean(scores > 1)), weakest, tuple(costs))
    request.report(1)
    usual_score = usual_score or float(np.median(scores[len(scores) // 2 :]))
    return replace(model, lag=lag, assessment=assessment, _usual_score=usual_score)


def _history_notes(
    x: FittedSide, y: FittedSide, request: Request, numbers: list[int], rng: np.random.Generator
) -> list[str]:
    subgroup, arl0, lag = request.subgroup, request.arl0, request.lag
    notes, rows = [], len(x.values)
    if rows < (enough := math.ceil(max(arl0 * subgroup / 5, 200))):
        notes.append(
            f"the history is short for an ARL of {arl0:g} subgroups: its {rows} rows cannot show "
            f"events that rare, so the limit is uncertain; {enough} rows or more are better"
        )
    left, right = history.main_components(x), history.main_components(y)
    if stretch := history.changed_rows(left, right, rng):
        first, last = (numbers[row - 1] for row in stretch)
        notes.append(
            f"the history seems to contain a change near row {first}: from there to row {last} the "
            "sides move together differently; fit on a period that is normal throughout"
        )
    if further := history.likely_lag(left, right):
        notes.append(
            f"the sides are linked most when y is taken {abs(lag + further)} rows "
            f"{'before' if lag + further < 0 else 'after'} x; consider lag={lag + further}"
        )
    return notes
