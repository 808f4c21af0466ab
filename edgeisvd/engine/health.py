"""Judges whether a monitor can see, and words its advisories."""

from collections.abc import Iterable

from edgeisvd.engine.intake import Intake
from edgeisvd.engine.learning import Learner
from edgeisvd.engine.messages import Advisories, CommonCause, SensorAdvisory
from edgeisvd.engine.scorer import Scorer
from edgeisvd.engine.snapshots import Condition
from edgeisvd.spc.conditioning import COMMON_CAUSE, Advisory

OK = Condition("ok")
WAITING = Condition("waiting", "no full subgroup yet")
DEGRADED = Condition("degraded", "too many readings are missing or frozen")


def judge(intake: Intake, scorer: Scorer | None, learner: Learner | None, now: float) -> Condition:
    """The worst comes first."""
    if reason := intake.why_stale(now):
        return Condition("stale", reason)
    if scorer and scorer.degraded:
        return DEGRADED
    if learner:
        meanwhile = "; the old model goes on watching" if scorer else ""
        return Condition("learning", _progress(learner) + meanwhile)
    return OK if scorer and not scorer.is_empty else WAITING


def _progress(learner: Learner) -> str:
    if learner.is_full:
        return "fitting the model"
    done, failure = learner.progress, learner.rows.failure
    told = f"{done.rows * 20 // done.of * 5} % of {done.of} rows collected"
    return f"{told}; the last fit failed: {failure}" if failure else told


def as_message(advisories: Iterable[Advisory]) -> Advisories:
    """Common causes have a list of their own, since subscribers know only four kinds."""
    sensors, causes = [], dict[str, list[str]]()
    for one in advisories:
        if one.kind == COMMON_CAUSE:
            causes.setdefault(one.side, []).append(one.name)
        else:
            sensors.append(SensorAdvisory(one.side, one.name, one.kind))
    return Advisories(sensors, [CommonCause(*one) for one in causes.items()])
