"""From a history of normal operation to a calibrated model."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edgeisvd._text import duration, listing, seconds_in
from edgeisvd.errors import FitWarning, InputError
from edgeisvd.spc.arrays import (
    Floats,
    as_rows,
    column_names,
    default_names,
    number_in,
    same_length,
    whole_number,
)
from edgeisvd.spc.assessment import Assessment, Cost
from edgeisvd.spc.fit import history, tuning
from edgeisvd.spc.fit.calibration import EFFORT, Calibration, joint_limits
from edgeisvd.spc.fit.patterns import estimate_sigma0
from edgeisvd.spc.fit.planting import weakest_link
from edgeisvd.spc.fit.request import Progress, Request
from edgeisvd.spc.fit.robust import fit_robust
from edgeisvd.spc.fit.side_fitting import FittedSide, fit_scaling, refuse_empty
from edgeisvd.spc.model import Model, chart_fields

DEFAULTS = {"robust": (tuning.LAMS, 3), "classic": ((0.02,), 5)}  # lambdas, rank
DEFAULT_ARL0, LONGEST_ARL0 = 1000, 1e12
DAY = 86400
FEWEST_ROWS = 30
LARGEST_READING = 1e100


def fit(
    x: Any,
    y: Any,
    subgroup: int = 5,
    arl0: float = DEFAULT_ARL0,
    method: str = "robust",
    seed: int = 0,
    *,
    false_alarm_every: float | str | None = None,
    follow: bool = True,
    lam: float | None = None,
    rank: int | None = None,
    patterns: int | None = None,
    scale: bool = True,
    lag: int = 0,
    x_names: Sequence[str] | None = None,
    y_names: Sequence[str] | None = None,
    period: float | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Model:
    """Learn what is normal from x (rows, p) and y (rows, q), arrays or data frames in time order.

    subgroup: rows for each point of the chart.
    arl0: the mean number of subgroups between false alarms.
    method: "robust" for plant data, or "classic", the published chart.
    false_alarm_every: sets arl0 from the period instead: seconds, or a text such as "30d".
    follow: False keeps a robust model's normal links as the history had them. Otherwise they
        follow the plant slowly, so that a lasting link becomes normal.
    lam: the weight of the newest subgroup. By default three charts run, or 0.02 for "classic".
    rank: patterns that the chart keeps. By default 3, or 5 for "classic".
    patterns: how many links are normal (the paper's J). By default chosen from the data.
    scale: False leaves each sensor in its own units; "classic" only.
    lag: the rows by which y trails x, as with a transport delay; negative if x trails y.
    x_names, y_names: by default the frames' columns, or x1, x2, ... and y1, y2, ...
    period: seconds from one row to the next, to express arl0 as a time.
    workers: threads for the calibration. By default all cores; the result is the same.
    progress: called with (done, total) as the work goes on.

    Doubts about the history are issued as `FitWarning` and kept in `model.warnings`. What the
    model does on its own history is in `model.assessment`, and in its summary.

    >>> from edgeisvd.sim import Process
    >>> model = fit(*Process(4, 6, normal_links=[1.0]).sample(2000), arl0=100)
    >>> model.method, model.patterns
    ('robust', 1)
    """
    if method not in DEFAULTS:
        raise InputError(f"method must be 'robust' or 'classic', not {method!r}")
    if not scale and method != "classic":
        raise InputError("scaling can be turned off only with the classic method")
    subgroup, arl0 = whole_number("subgroup", subgroup, 1), number_in("arl0", arl0, 2, LONGEST_ARL0)
    seed, lag = whole_number("seed", seed, 0), whole_number("lag", lag, -(10**6))
    lams = DEFAULTS[method][0] if lam is None else (number_in("lam", lam, 0, 1),)
    rank = DEFAULTS[method][1] if rank is None else whole_number("rank", rank, 1)
    period = None if period is None else number_in("period", period, 0, 1e9)
    every = None if false_alarm_every is None else seconds_in(false_alarm_every)
    if every is not None:
        arl0 = _arl0_for(every, arl0, subgroup, period)
    workers = None if workers is None else whole_number("workers", workers, 1)
    x, x_names = _named_rows(x, "x", x_names, method)
    y, y_names = _named_rows(y, "y", y_names, method)
    same_length(x, y)
    rank = min(rank, len(x_names), len(y_names))
    if patterns is not None and whole_number("patterns", patterns, 0) > min(
        len(x_names), len(y_names)
    ):
        raise InputError(f"patterns is {patterns}, more than the smaller side has sensors")
    rows, needed = len(x) - abs(lag), max(FEWEST_ROWS, 4 * subgroup)
    if rows < needed:
        raise InputError(f"the history has {len(x)} rows; fit needs at least {needed + abs(lag)}")
    x, y = x[max(-lag, 0) :][:rows], y[max(lag, 0) :][:rows]

    request = Request(subgroup, arl0, lams, rank, patterns, bool(follow), seed, workers, progress)
    raw, names, rng = [x, y], [x_names, y_names], np.random.default_rng(seed)
    costs: list[Cost] = []
    fields: dict[str, Any]
    if method == "robust":
        robust = fit_robust(raw, names, request)
        fields = chart_fields(robust.scales) | {"_usual_score": 0.0}  # measured below
        sides, costs = robust.sides, robust.costs
    else:
        fields, sides = _fit_classic(raw, names, scale, request, rng)
    notes = history.sensor_notes("x", x, sides[0]) + history.sensor_notes("y", y, sides[1])
    notes += _history_notes(sides[0], sides[1], subgroup, arl0, lag, rng)
    if period and every is None and (between := arl0 * subgroup * period) < DAY:
        notes.append(
            f"an ARL of {arl0:g} subgroups allows a false alarm every {duration(between)}, more "
            "than one a day; ask for fewer, as with --false-alarm-every 30d"
        )
    choices = {"lam": lam and lams[0], "rank": rank, "patterns": patterns and int(patterns)}
    choices |= {"scale": bool(scale), "lag": lag, "seed": seed, "follow": bool(follow)}
    choices |= {"false_alarm_every": every}
    # The rows are paired already, so the model is tried without its lag.
    model = Model(
        method=method, subgroup=subgroup, arl0=arl0, rank=rank, lag=0, period=period, rows=rows,
        warnings=tuple(notes), _choices=choices, **fields,
    )  # fmt: skip
    scores = model.monitor().update_many(x, y).score
    first = max(lag, 0)
    assessment = Assessment(
        float(np.mean(scores > 1)),
        weakest_link(model, raw, seed),
        tuple(replace(c, rows=c.rows and (c.rows[0] + first, c.rows[1] + first)) for c in costs),
    )
    request.report(1)
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=2)
    usual_score = model._usual_score or float(np.median(scores[len(scores) // 2 :]))
    return replace(model, lag=lag, assessment=assessment, _usual_score=usual_score)


def _arl0_for(every: float, arl0: float, subgroup: int, period: float | None) -> float:
    if arl0 != DEFAULT_ARL0:
        raise InputError("give arl0 or the time between false alarms, not both")
    if period is None:
        raise InputError(
            "a time between false alarms needs the time from one row to the next; give the period"
        )
    if not 2 < (arl0 := every / (subgroup * period)) <= LONGEST_ARL0:
        raise InputError(
            f"a false alarm every {duration(every)} is one in {arl0:.3g} subgroups of "
            f"{duration(subgroup * period)}; it must be one in more than 2, up to {LONGEST_ARL0:g}"
        )
    return arl0


def _fit_classic(
    raw: list[Floats],
    names: list[tuple[str, ...]],
    scale: bool,
    request: Request,
    rng: np.random.Generator,
) -> tuple[dict[str, Any], list[FittedSide]]:
    x, y = sides = [fit_scaling(*side, scale) for side in zip(raw, names, strict=True)]
    for label, one in zip("xy", sides, strict=True):
        refuse_empty(one.side.settings, label, one.side.names)
    sigma0, hidden = estimate_sigma0(x.values, y.values, request.patterns, rng)
    calibration = Calibration(
        x.values, y.values, sigma0, hidden, request.lams, request, EFFORT, 0.9
    )
    traces = calibration.classic_runs(request.arl0)
    (limit,) = joint_limits(traces, request.arl0).tolist()
    fields = {"lams": request.lams, "limits": (limit,), "_x": x.side, "_y": y.side}
    usual_score = float(np.median(traces[:, ::10] / limit))
    return fields | {"_sigma0": sigma0, "_usual_score": usual_score}, sides


def _named_rows(
    table: Any, side: str, names: Sequence[str] | None, method: str
) -> tuple[Floats, tuple[str, ...]]:
    rows = as_rows(table, side)
    if names is None:
        names = column_names(table) or default_names(side, rows.shape[1])
    names = tuple(map(str, names))
    if len(names) != rows.shape[1]:
        raise InputError(f"{side} has {rows.shape[1]} columns but {len(names)} names")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{side} has more than one sensor named {listing(repeated)}")
    finite = np.isfinite(rows)
    for unfit, problem in (
        (~finite & (method == "classic"), "is missing, which only the robust method allows"),
        (finite & (np.abs(rows) > LARGEST_READING), "is too large to be a reading"),
    ):
        if unfit.any():
            row, column = np.unravel_index(unfit.argmax(), unfit.shape)
            raise InputError(f"the value of {names[column]!r} in row {row + 1} {problem}")
    return rows, names


def _history_notes(
    x: FittedSide, y: FittedSide, subgroup: int, arl0: float, lag: int, rng: np.random.Generator
) -> list[str]:
    notes, rows = [], len(x.values)
    if rows < (enough := math.ceil(max(arl0 * subgroup / 5, 200))):
        notes.append(
            f"the history is short for an ARL of {arl0:g} subgroups: its {rows} rows cannot show "
            f"events that rare, so the limit is uncertain; {enough} rows or more are better"
        )
    left, right = history.main_components(x), history.main_components(y)
    if stretch := history.changed_rows(left, right, rng):
        first, last = (row + max(lag, 0) for row in stretch)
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
