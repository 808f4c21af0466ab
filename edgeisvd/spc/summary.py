"""Describes a model to an engineer, as lines that each have a label and a text."""

import math

from edgeisvd._text import duration, listing, one_line
from edgeisvd.spc.assessment import (
    FOUND_SHARE,
    LARGEST_PLANTED,
    PLANTED_SUBGROUPS,
    Cost,
    enough_rows,
    exclusion,
    length_of,
    planted_sensors,
    shortfall,
)
from edgeisvd.spc.design import Design
from edgeisvd.spc.diagnosis.normal_links import normal_links

Line = tuple[str, str]

MOST_LINKS_TOLD = 4
NOISY_HISTORY = 0.05  # with more of its own history above the limit, a model will cry wolf


def summary_lines(model: Design, verbose: bool) -> list[Line]:
    """`verbose` adds the statistics."""
    history = f"{model.rows:,} rows"
    if model.period:
        history = f"{length_of(model.rows, model.period)} ({history}, one every "
        history += f"{duration(model.period)})"
    if model.lag:
        later, earlier = "yx" if model.lag > 0 else "xy"
        history += f"; {later} trails {earlier} by {length_of(abs(model.lag), None)}"
    return [
        ("Verdict", _verdict(model)),
        ("x", f"{listing(model.x_names)} ({len(model.x_names)} in all)"),
        ("y", f"{listing(model.y_names)} ({len(model.y_names)} in all)"),
        ("History", history),
        *_operation(model),
        ("Normal links", _normal_links(model)),
        ("Faults", _faults(model)),
        *findings(model, verbose),
        *(_statistics(model) if verbose else []),
        *(("Warning", note) for note in model.warnings),
    ]


def _verdict(model: Design) -> str:
    assessments = [mode.assessment for mode in model._by_mode.values() if mode.assessment]
    above = max((assessment.above_limit for assessment in assessments), default=0)
    if above > max(NOISY_HISTORY, 100 / model.arl0):
        advice = "; use the robust method" if model.method == "classic" else ""
        return f"do not rely on this model: it signals in {above:.0%} of its own history{advice}"
    if any(assessment.weakest_link == math.inf for assessment in assessments):
        return (
            "this model can hardly see a new link; leave out what the lines on sensitivity name, "
            "or give a longer history"
        )
    if short := shortfall(model.rows, model.arl0 * model.subgroup, model.period):
        return f"good for a trial only, because the history is too short: {short}"
    if count := len(model.warnings):
        return "usable, but read " + ("the warning" if count == 1 else f"the {count} warnings")
    return "ready to use; to be sure, replay a period that is not in the history"


def _normal_links(model: Design) -> str:
    links = [f"{listing(x)} with {listing(y)}" for x, y in normal_links(model)]
    told = "; ".join(links[:MOST_LINKS_TOLD]) or "none found"
    if len(links) > MOST_LINKS_TOLD:
        told += f"; and {len(links) - MOST_LINKS_TOLD} more"
    if links:
        told += ". These raise no alarm" if len(links) > 1 else ". This raises no alarm"
    if model.method == "classic":
        return told
    lasting = "slowly becomes normal" if model.follow else "never becomes normal"
    return f"{told}. A new link that lasts {lasting}"


def _faults(model: Design) -> str:
    if not model._faults:
        return "not watched; a new fit by the robust method adds the fault alarm"
    if model._faults.normal_after is None:
        return "watched; a change stays a fault until the sensors return"
    lasting = length_of(model._faults.normal_after * model.subgroup, model.period)
    return f"watched; a change that lasts becomes normal within {lasting}"


def _operation(model: Design) -> list[Line]:
    operation, lines = model._operation, []
    if arrays := [f"{n}: {how['kind']}" for side in model._features for n, how in side.items()]:
        lines.append(("Features", one_line("; ".join(arrays))))
    if operation.run_when:
        lines.append(("Runs when", one_line(operation.run_when)))
    if operation.warm_up:
        lines.append(("Warm-up", f"{operation.warm_up:,} rows after a stop, switch or gap"))
    if model._modes:
        by = f" by {one_line(operation.mode_by)}" if operation.mode_by else ""
        lines.append(
            ("Modes", f"{len(model._modes)}{by}; the normal links are the commonest one's")
        )
    return lines


def _statistics(model: Design) -> list[Line]:
    method = f"{model.method}, subgroups of {model.subgroup}, rank {model.rank}"
    if model.method == "robust":
        method += f"; time scales of {listing([*map(str, model.scales)])} rows"
    charts = zip(model.limits, model.lams, strict=True)
    limits = ", ".join(f"{limit:.4g} at lambda {lam:g}" for limit, lam in charts)
    if model._modes:
        limits += ", in the commonest mode"
    return [("Method", method), ("Limit", f"{limits}; the ARL is {model.arl0:,.0f} subgroups")]


def findings(model: Design, verbose: bool = False) -> list[Line]:
    """What the user is getting: how quiet the model is, and what it finds."""
    between = model.arl0 * model.subgroup
    asked, given = length_of(between, model.period), length_of(model.rows, model.period)
    if model.rows < enough_rows(between):
        promise = f"you asked for at most one every {asked}; {given} of history cannot confirm that"
    else:
        promise = f"set for one every {asked} on average, if the plant goes on as in its history"
    lines = [("False alarms", promise)]
    for name, mode in model._by_mode.items():
        if model._modes:
            lines.append(("Mode", f"{one_line(name)}, from {length_of(mode.rows, model.period)}"))
        if not (assessment := mode.assessment):
            continue
        if verbose:
            lines.append(("Own history", f"{assessment.above_limit:.1%} of it is above the limit"))
        lines.append(("Weakest link", _weakest_link(model, assessment.weakest_link)))
        lines += [("Sensitivity", _cost(cost)) for cost in assessment.costs]
        if verbose and not assessment.costs:
            lines.append(("Sensitivity", "no stretch or sensor of the history costs much of it"))
    return lines


def _weakest_link(model: Design, size: float | None) -> str:
    within = f"within {length_of(PLANTED_SUBGROUPS * model.subgroup, model.period)}"
    if size is None:
        return "not measured, since the history is too short to try one in"
    if size > LARGEST_PLANTED:
        return f"none; not even {LARGEST_PLANTED:g} x the sensors' noise was found {within}"
    x, y = (planted_sensors(len(names)) for names in (model.x_names, model.y_names))
    return (
        f"{size:.2g} x the sensors' row-to-row noise. A common cause of that size, added to "
        f"{x} + {y} sensors of the history, was found {within} in {FOUND_SHARE:.0%} of trials"
    )


def _cost(cost: Cost) -> str:
    link = f"the link of {listing(cost.x)} with {listing(cost.y)}"
    price = f"so a new link must be {cost.share:.0%} stronger to be found"
    if not cost.rows:
        return f"{link} changes again and again, {price}. Consider leaving one of these sensors out"
    first, last = cost.places or (f"row {cost.rows[0]}", f"row {cost.rows[1]}")
    return (
        f"{link} changes from {first} to {last}, {price}. "
        f"If that was not normal, fit with {exclusion(first, last)}"
    )
