"""From a history of normal operation to a calibrated model."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeisvd._text import duration, listing, moment, seconds_in
from edgeisvd.errors import FitWarning, InputError
from edgeisvd.spc.arrays import (
    Floats,
    default_names,
    number_in,
    same_length,
    whole_number,
)
from edgeisvd.spc.classic import parameters as classic
from edgeisvd.spc.fit import parameters
from edgeisvd.spc.fit.each_mode import PairedRows, fit_modes
from edgeisvd.spc.fit.pieces import helper_for
from edgeisvd.spc.fit.request import Progress, Request
from edgeisvd.spc.fit.stops import stop_notes
from edgeisvd.spc.fit.wild_values import find_wild_values, wild_notes, without_wild_values
from edgeisvd.spc.model import Model, with_modes
from edgeisvd.spc.robust import parameters as robust
from edgeisvd.spc.rows.frames import as_rows, check_indexes, own_names
from edgeisvd.spc.rows.operation import (
    GAP_STEPS,
    MOST_MODES,
    NO_MODE,
    Gate,
    Operation,
    longest_step_of,
)
from edgeisvd.spc.rows.period import usual_period
from edgeisvd.spc.rows.selection import Columns, Selected, as_times, modes_of, select

DEFAULTS = {"robust": (robust.LAMS, robust.RANK), "classic": (classic.LAMS, classic.RANK)}
DEFAULT_ARL0, LONGEST_ARL0 = 1000, 1e12
DAY = 86400
EARLIEST_DATE = 1e8  # smaller times are seconds from no particular date
LARGEST_READING = 1e100


def fit(
    x: Any,
    y: Any,
    subgroup: int = 5,
    arl0: float = DEFAULT_ARL0,
    method: str = "robust",
    seed: int = 0,
    *,
    running: Any = None,
    mode: Any = None,
    times: Any = None,
    exclude: Any = None,
    warm_up: int = 0,
    run_when: str | None = None,
    mode_by: str | None = None,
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
    place: Callable[[int], str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Model:
    """Learn what is normal from x (rows, p) and y (rows, q), arrays or named columns in time order.

    subgroup: rows for each point of the chart.
    arl0: the mean number of subgroups between false alarms.
    method: "robust" for plant data, or "classic", the published chart.
    running: for each row, whether the plant runs. The others are left out.
    mode: for each row, its recipe or mode, as a number or text. Each gets its own normal links.
    times: for each row, seconds or a date. A gap in them is no step of the process.
    exclude: for each row, whether to leave it out, as for a stretch that was not normal.
    warm_up: rows to leave out after each stop, change of mode or gap.
    run_when, mode_by: a condition such as "motor_speed > 100", and a tag's name. The model keeps
        them for `replay` and the agent. They also stand in for `running` and `mode`, if their tags
        are columns of x or y.
    false_alarm_every: sets arl0 from the period instead: seconds, or a text such as "30d".
    follow: False keeps a robust model's normal links as the history had them. Otherwise they
        follow the plant slowly, so that a lasting link becomes normal.
    lam: the weight of the newest subgroup. By default three charts run, or 0.02 for "classic".
    rank: patterns that the chart keeps. By default 3, or 5 for "classic".
    patterns: how many links are normal (the paper's J). By default chosen from the data.
    scale: False leaves each sensor in its own units; "classic" only.
    lag: the rows by which y trails x, as with a transport delay; negative if x trails y.
    x_names, y_names: by default the frames' columns, or x1, x2, ... and y1, y2, ...
    period: seconds from one row to the next, to express arl0 as a time. By default from `times`.
    place: words the row with this index, from 0, for the warnings. By default they give its date
        in UTC if `times` are dates, and otherwise its number, from 1.
    workers: threads for the calibration, and two of them for the rest of a wide fit. By default
        all cores; the result is the same.
    progress: called with (done, total) as the work goes on.

    Wild values, such as a row of 65535 from a PLC, are left out. These and other doubts about
    the history are issued as `FitWarning` and kept in `model.warnings`. What the model does on its
    own history is in `model.assessment`, and in its summary.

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
    tables = x, y
    x, x_names = _named_rows(x, "x", x_names)
    y, y_names = _named_rows(y, "y", y_names)
    same_length(x, y)
    check_indexes(*tables)
    times = as_times(times, len(x))
    place = place or _usual_place(times)
    if period is None and times is not None:
        period = usual_period(times)
    period = None if period is None else number_in("period", period, 0, 1e9)
    every = None if false_alarm_every is None else seconds_in(false_alarm_every)
    if every is not None:
        arl0 = _arl0_for(every, arl0, subgroup, period)
    workers = None if workers is None else whole_number("workers", workers, 1)
    rank = min(rank, len(x_names), len(y_names))
    if patterns is not None and whole_number("patterns", patterns, 0) > min(
        len(x_names), len(y_names)
    ):
        raise InputError(f"patterns is {patterns}, more than the smaller side has sensors")
    operation = Operation(
        run_when,
        mode_by,
        whole_number("warm_up", warm_up, 0),
        longest_step_of(times) if times is not None else period and GAP_STEPS * period,
    )
    sensors = dict(zip(x_names + y_names, [*x.T, *y.T], strict=True))
    modes = modes_of(operation, len(x), running, mode, Columns(tables, sensors), {})
    kept = ~_excluded(exclude, len(x))
    modes = [name if keep else None for name, keep in zip(modes, kept.tolist(), strict=True)]
    has_modes = mode is not None or mode_by is not None
    fewest = parameters.FEWEST_MODE_ROWS if has_modes else parameters.FEWEST_ROWS
    fewest = max(fewest, parameters.FEWEST_SUBGROUPS * subgroup) + abs(lag)
    chosen, notes = _modes_to_fit(
        select(Gate(), operation, modes, times), len(x), fewest, has_modes, not kept.all()
    )
    wild_values = []
    for selected in chosen.values():
        found = find_wild_values(x, y, selected.places)
        x, y = without_wild_values(x, y, found, selected.places, fill=method == "classic")
        wild_values += found
    notes += wild_notes(wild_values, x_names + y_names, place)
    used = np.zeros(len(x), np.bool_)
    used[np.concatenate([selected.places for selected in chosen.values()])] = True
    _refuse_unusable(x, x_names, used, method)
    _refuse_unusable(y, y_names, used, method)
    if running is None and run_when is None and not has_modes:
        rows = slice(None) if kept.all() else kept
        notes += stop_notes(
            dict(zip(x_names + y_names, [*x[rows].T, *y[rows].T], strict=True)),
            lambda index: place(int(np.flatnonzero(kept)[index])),
        )
    if period and every is None and (between := arl0 * subgroup * period) < DAY:
        notes.append(
            f"the setting allows a false alarm every {duration(between)}, which is more "
            "than one a day; ask for fewer, as with --false-alarm-every 30d"
        )
    choices = {"lam": lam and lams[0], "rank": rank, "patterns": patterns and int(patterns)}
    choices |= {"scale": bool(scale), "lag": lag, "seed": seed, "follow": bool(follow)}
    choices |= {"false_alarm_every": every}
    request = Request(
        method, subgroup, arl0, lams, rank, patterns, bool(follow), bool(scale), lag, period, seed,
        workers, progress, lambda number: place(number - 1), choices,
    )  # fmt: skip
    histories = {
        name: PairedRows.of(
            selected.rows_of(x, y, lag, method == "robust"), (selected.places + 1).tolist(), lag
        )
        for name, selected in chosen.items()
    }
    with helper_for([x, y], workers) as helper:
        models = fit_modes(histories, [x_names, y_names], replace(request, helper=helper))
    if has_modes:
        model = with_modes(models, operation, notes)
    else:
        model = models[NO_MODE]
        model = replace(model, warnings=(*model.warnings, *notes), _operation=operation)
    for note in model.warnings:
        warnings.warn(note, FitWarning, stacklevel=2)
    return model


def _usual_place(times: Floats | None) -> Callable[[int], str]:
    if times is None or not len(times) or times.min() < EARLIEST_DATE:
        return lambda index: f"row {index + 1}"
    return lambda index: moment(times[index])


def _excluded(exclude: Any, rows: int) -> NDArray[np.bool_]:
    mask = np.zeros(rows, np.bool_) if exclude is None else np.asarray(exclude)
    if mask.shape != (rows,) or mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        raise InputError(f"exclude must be True or False for each of the {rows} rows")
    return mask.astype(np.bool_)


def _modes_to_fit(
    found: dict[str, Selected], rows: int, fewest: int, has_modes: bool, excluding: bool
) -> tuple[dict[str, Selected], list[str]]:
    """Return the modes that have enough rows, and a note on the others."""
    sizes = Counter({name: len(selected.places) for name, selected in found.items()})
    kept = [name for name, size in sizes.most_common(MOST_MODES) if size >= fewest]
    if not kept:
        most, told = max(sizes.values(), default=0), f"the history has {rows} rows"
        if has_modes and sizes:
            told += f" in {len(sizes)} modes, and the commonest has {most} that count"
        elif most < rows:
            told += (
                f", of which {most} are running and warmed up" + ", and not excluded" * excluding
            )
        raise InputError(f"{told}; fit needs at least {fewest}")
    notes = []
    if others := [f"{name} ({n} rows)" for name, n in sizes.most_common() if name not in kept]:
        notes.append(
            f"these modes are left out, and will give no scores: {listing(others)}; a mode needs "
            f"{fewest} rows, and a model holds at most {MOST_MODES}"
        )
    if len(kept) > 1 and (once := [name for name in kept if _is_one_run(found[name])]):
        notes.append(
            f"the history has these modes in only one run: {listing(once)}; that does not show how "
            "their runs differ, so expect false alarms in them"
        )
    return {name: found[name] for name in kept}, notes


def _is_one_run(rows: Selected) -> bool:
    edges = [0, *np.flatnonzero(rows.since_break == 0), len(rows.places)]
    return bool(np.diff(edges).max() > parameters.ONE_RUN_SHARE * len(rows.places))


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


def _named_rows(
    table: Any, side: str, names: Sequence[str] | None
) -> tuple[Floats, tuple[str, ...]]:
    rows = as_rows(table, side)
    if names is None:
        names = own_names(table) or default_names(side, rows.shape[1])
    names = tuple(map(str, names))
    if len(names) != rows.shape[1]:
        raise InputError(f"{side} has {rows.shape[1]} columns but {len(names)} names")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{side} has more than one sensor named {listing(repeated)}")
    return rows, names


def _refuse_unusable(rows: Floats, names: tuple[str, ...], used: Any, method: str) -> None:
    finite, is_huge = np.isfinite(rows), (rows > LARGEST_READING) | (rows < -LARGEST_READING)
    for unfit, problem in (
        (~finite & (method == "classic"), "is missing, which only the robust method allows"),
        (finite & is_huge, "is too large to be a reading"),
    ):
        if (unfit := unfit & used[:, None]).any():
            row, column = np.unravel_index(unfit.argmax(), unfit.shape)
            raise InputError(f"the value of {names[column]!r} in row {row + 1} {problem}")
