"""What the live page shows."""

from collections.abc import Callable
from dataclasses import asdict

from edgeisvd.engine.alarm import Payload, finding
from edgeisvd.engine.engine import Pipeline
from edgeisvd.engine.monitor import Watch

SHOWN_POINTS = 20_000  # among all monitors


def _monitor_view(watch: Watch, status: Payload, now: float, points: int) -> Payload:
    own, settings, scorer = status["monitors"][watch.name], watch.plan.settings, watch.scorer
    facts = {"Rows paired": f"{own['paired']:,}", "Waiting for a partner": f"{own['pending']:,}"}
    dropped = dict(own["dropped"])
    for name, heard in zip((settings.x, settings.y), watch.intake.heard, strict=False):
        side = status["subsystems"][name]
        age = f", the last usable one {max(now - heard, 0):,.0f} s ago" if own["paired"] else ""
        facts[f"Messages from {name}"] = f"{side['received']:,}{age}"
        dropped |= {f"{cause} ({name})": count for cause, count in side["dropped"].items()}
    facts |= {f"Dropped: {cause.replace('_', ' ')}": f"{n:,}" for cause, n in dropped.items()}
    alarm = watch.alarm_payload()
    # The pattern grows clearer for as long as it lasts.
    signalling = scorer and watch.alarm.active and (own["score"] or 0) > 1
    return {
        "name": watch.name,
        "sides": [settings.x, settings.y],
        "alarm": alarm | (finding(scorer)[1] if scorer and signalling else {}),
        "points": [[p.subgroup, p.time, round(p.score, 4)] for p in scorer.points(points)]
        if scorer
        else [],
        "advisories": [asdict(one) for one in watch.advisories],
        "facts": list(facts.items()),
        "events": list(watch.alarm.recent),
    }


def live_view(pipeline: Pipeline, read_status: Callable[[], Payload]) -> Payload:
    status, watches = read_status(), pipeline.watches.values()
    warnings = [
        "The agent is not connected to its broker, so it sees no data." * (not status["online"]),
        status["storage"]["problem"] and f"Cannot write the {status['storage']['problem']}",
        status["config_problem"] and f"The new config was refused: {status['config_problem']}",
    ]
    points = min(max(SHOWN_POINTS // len(watches), 50), 500)
    return {
        "title": pipeline.plan.config.agent.id,
        "times": "instant",
        "warnings": list(filter(None, warnings)),
        "monitors": [_monitor_view(watch, status, pipeline.now, points) for watch in watches],
    }
