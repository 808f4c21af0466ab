"""Judges whether a monitor can see, and words its advisories."""

from collections.abc import Iterable

from edgeisvd._text import listing
from edgeisvd.engine.input.checks import ABSENT_ROWS
from edgeisvd.engine.input.intake import Intake
from edgeisvd.engine.learning import Learner
from edgeisvd.engine.messages import Advisories, CommonCause, SensorAdvisory
from edgeisvd.engine.scorer import Scorer
from edgeisvd.engine.state.snapshots import Condition, TrainingRows
from edgeisvd.spc.conditioning import COMMON_CAUSE, Advisory

OK = Condition("ok")
WAITING = Condition("waiting", "no full subgroup yet")
DEGRADED = Condition("degraded", "too many readings are missing or frozen")


def judge(intake: Intake, scorer: Scorer | None, learner: Learner, now: float) -> Condition:
    """What explains the others comes first."""
    tags, stale = intake.tags, intake.why_stale(now)
    if intake.operating.is_stopped(tags):
        return Condition(
            "stopped", "; ".join(filter(None, ["the run condition is not met", stale]))
        )
    problem = intake.timing_problem() or intake.naming_problem(0 if stale else ABSENT_ROWS)
    if stale:
        return Condition("stale", "; ".join(filter(None, [stale, problem])))
    if problem:
        return Condition("degraded", problem)
    if (mode := intake.operating.mode(tags)) is None:
        return Condition("waiting", f"no value of {listing(intake.absent_tags)} yet")
    watched = scorer is not None and scorer.knows(mode)
    if scorer and watched and scorer.degraded:
        return DEGRADED
    if mode in learner.rows or not scorer:
        meanwhile = "; the old model goes on watching" if watched else ""
        return Condition("learning", _progress(learner, mode) + meanwhile)
    if not watched:
        return Condition("unknown_mode", f"the model has no mode {mode!r}")
    if scorer.driver.gate.warming:
        return Condition("waiting", "warming up")
    return WAITING if scorer.is_empty else OK


def _progress(learner: Learner, mode: str) -> str:
    rows, wanted = learner.rows.get(mode, TrainingRows()), learner.wanted(mode)
    which = f" for the mode {mode!r}" if mode else ""
    if rows.seen >= wanted:
        return f"fitting the model{which}"
    told = f"{rows.seen * 20 // wanted * 5} % of {wanted} rows collected{which}"
    return f"{told}; the last fit failed: {rows.failure}" if rows.failure else told


def as_message(advisories: Iterable[Advisory]) -> Advisories:
    """Common causes have a list of their own, since subscribers know only four kinds."""
    sensors, causes = [], dict[str, list[str]]()
    for advisory in advisories:
        side, name, kind, size = advisory.side, advisory.name, advisory.kind, advisory.size
        if kind == COMMON_CAUSE:
            causes.setdefault(side, []).append(name)
        else:
            size = size and float(f"{size:.3g}")
            sensors.append(SensorAdvisory(side, name, kind, size, advisory.direction))
    return Advisories(sensors, [CommonCause(side, names) for side, names in causes.items()])
