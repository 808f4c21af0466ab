"""From a history of normal operation to a calibrated model."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from edgeisvd._text import listing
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
from edgeisvd.spc.conditioning import PER_SD
from edgeisvd.spc.fit import history
from edgeisvd.spc.fit.calibration import Calibration, Progress
from edgeisvd.spc.fit.patterns import estimate_sigma0
from edgeisvd.spc.fit.side_fitting import FittedSide, fit_conditioning, fit_scaling
from edgeisvd.spc.model import Model

DEFAULTS = {"robust": ((0.015, 0.04, 0.1), 3), "classic": ((0.02,), 5)}  # lambdas, rank
FEWEST_ROWS = 30
LARGEST_READING = 1e100


def fit(
    x: Any,
    y: Any,
    subgroup: int = 5,
    arl0: float = 1000,
    method: str = "robust",
    seed: int = 0,
    *,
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
    lam: the weight of the newest subgroup. By default a bank of three, or 0.02 for "classic".
    rank: patterns that the chart keeps. By default 3, or 5 for "classic".
    patterns: how many links are normal (the paper's J). By default chosen from the data.
    scale: False leaves each sensor in its own units; "classic" only.
    lag: the rows by which y trails x, as with a transport delay; negative if x trails y.
    x_names, y_names: by default the frames' columns, or x1, x2, ... and y1, y2, ...
    period: seconds from one row to the next, to express arl0 as a time.
    workers: threads for the calibration. By default all cores; the result is the same.
    progress: called with (done, total) during the calibration.

    Doubts about the history are issued as `FitWarning` and kept in `model.warnings`.

    >>> from edgeisvd.sim import Process
    >>> model = fit(*Process(4, 6, normal_links=[1.0]).sample(2000), arl0=100)
    >>> model.method, model.patterns
    ('robust', 1)
    """
    if method not in DEFAULTS:
        raise InputError(f"method must be 'robust' or 'classic', not {method!r}")
    if not scale and method != "classic":
        raise InputError("scaling can be turned off only with the classic method")
    subgroup, arl0 = whole_number("subgroup", subgroup, 1), number_in("arl0", arl0, 2, 1e12)
    seed, lag = whole_number("seed", seed, 0), whole_number("lag", lag, -(10**6))
    lams = DEFAULTS[method][0] if lam is None else (number_in("lam", lam, 0, 1),)
    rank = DEFAULTS[method][1] if rank is None else whole_number("rank", rank, 1)
    period = None if period is None else number_in("period", period, 0, 1e9)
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

    left = _fit_side(x, "x", x_names, method, scale)
    right = _fit_side(y, "y", y_names, method, scale)
    rng = np.random.default_rng(seed)
    (u0, w, v0), hidden = estimate_sigma0(left.values, right.values, patterns, rng)
    calibration = Calibration(
        left.values,
        right.values,
        (u0, w, v0),
        hidden,
        subgroup,
        lams,
        rank,
        seed,
        workers,
        progress,
    )
    search = calibration.robust_limits if method == "robust" else calibration.classic_limits
    limits, usual_score = search(arl0)
    notes = history.sensor_notes("x", x, left) + history.sensor_notes("y", y, right)
    notes += _history_notes(left, right, subgroup, arl0, lag, rng)
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=2)
    sigma0 = u0 / left.mean_gain[:, None], w, v0 / right.mean_gain[:, None]
    choices = {"lam": lam and lams[0], "rank": rank, "patterns": patterns and w.size}
    choices |= {"scale": bool(scale), "lag": lag, "seed": seed}
    return Model(
        method, subgroup, arl0, lams, rank, limits, lag, period, rows, tuple(notes),
        left.side, right.side, sigma0, usual_score, choices,
    )  # fmt: skip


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


def _fit_side(
    raw: Floats, label: str, names: tuple[str, ...], method: str, scale: bool
) -> FittedSide:
    fitted = fit_conditioning(raw, names) if method == "robust" else fit_scaling(raw, names, scale)
    if not fitted.side.settings[PER_SD].any():
        raise InputError(f"every sensor of {label} is constant or empty: {listing(names)}")
    return fitted


def _history_notes(
    x: FittedSide, y: FittedSide, subgroup: int, arl0: float, lag: int, rng: np.random.Generator
) -> list[str]:
    notes, rows = [], len(x.values)
    if rows < (enough := math.ceil(max(arl0 * subgroup / 5, 200))):
        notes.append(
            f"the history is short for an ARL of {arl0:g} subgroups: its {rows} rows cannot show "
            f"events that rare, so the limit is uncertain; {enough} rows or more are better"
        )
    left, right = history.main_components(x.values, rng), history.main_components(y.values, rng)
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
