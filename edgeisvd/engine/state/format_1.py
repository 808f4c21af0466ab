"""Reads a state of format 1, which holds no config and no models: the present ones stand in."""

from hashlib import sha256
from typing import Any

import msgspec

from edgeisvd.config.loaded import LoadedConfig, ModelFile, MonitorConfig
from edgeisvd.engine.alarms.alarm import Alarm
from edgeisvd.engine.alarms.lifecycle import SUPPRESSED
from edgeisvd.engine.engine import Engine
from edgeisvd.engine.feeder import Feeder
from edgeisvd.engine.input.operating import Row
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.engine.scorer import Point, Scorer
from edgeisvd.engine.state.format_2 import upgrade_state
from edgeisvd.engine.state.snapshots import EngineSnapshot, from_plain, to_plain
from edgeisvd.ingest.dialects import Subsystem
from edgeisvd.spc.rows.operation import NO_MODE

Stored = dict[str, Any]


class Format1Monitor(LiveMonitor):
    """Replays a journal by the rules that it was written under, to give the same events."""

    def apply(self, action: str, wall: float, message: str, alarms: list[Alarm]) -> list[Alarm]:
        if action == "relearn":
            self.relearn()
            action = "reset"
        lifecycle = self.alarm.lifecycle
        lifecycle.interrupted = False
        if action == "reset" and lifecycle.state in SUPPRESSED and self.scorer:
            self.scorer.clear_chart()
            lifecycle.apply("reset")
            return [self.alarm]
        return super().apply(action, wall, message, alarms)

    def _score(self, feeder: Feeder, row: Row, now: float) -> None:
        if not self.learner.rows:
            super()._score(feeder, row, now)

    def _is_timing_wrong(self, point: Point, scorer: Scorer) -> bool:
        return False


class Format1Engine(Engine):
    """Lasts only until its journal has been replayed."""

    monitor_type = Format1Monitor


def engine_of_format_1(stored: Stored, loaded: LoadedConfig) -> Engine:
    config, models = to_plain(loaded.config), dict[str, bytes]()
    any_monitor = next(iter(loaded.monitors))
    monitors = {}
    for name, monitor in stored["watches"].items():
        config["monitor"].setdefault(name, config["monitor"][any_monitor])
        monitors[name] = _monitor(monitor, loaded.monitors.get(name), models)
    decoders = stored["router"]["decoders"]
    counts = {name: counts for name, (_, counts, _) in decoders.items()}
    kept = {
        name: decoder
        for name, (identity, _, decoder) in decoders.items()
        if name in loaded.subsystems
        and identity == _fingerprint(_set_keys(loaded.subsystems[name]))
    }
    state = {
        "config": config,
        "models": models,
        "now": stored["now"],
        "router": {
            "counts": {"router": stored["router"]["counts"], "subsystems": counts},
            "decoders": kept,
        },
        "commands": stored["desk"],
        "deliveries": stored["deliveries"],
        "monitors": monitors,
    }
    upgrade_state(state)
    state["monitors"] = dict(state["monitors"])
    return Format1Engine.restored(from_plain(state, EngineSnapshot))


def _monitor(stored: Stored, present: MonitorConfig | None, models: dict[str, bytes]) -> Stored:
    alarm = stored["alarm"]
    state, signal, against = alarm["lifecycle"]
    lifecycle = {"state": state, "verdicts": {NO_MODE: {"signal": signal, "against": against}}}
    monitor = {
        "model_digest": None,
        "file_digest": stored["file"],
        "counts": stored["counts"],
        "alarm": alarm | {"lifecycle": lifecycle, "cause": alarm["raised"]},
    }
    if present is None:
        return monitor
    file = present.file
    if stored["unsaved"]:
        file = ModelFile.of(stored["unsaved"], "the learnt model")
    elif stored["file"] != (file.digest if file else None):
        return monitor  # its model is gone
    if file:
        monitor["model_digest"], models[file.digest] = file.digest, file.content
    intake = stored["intake"]
    if pairer := intake["pairer"]:
        by = "grid" if "cells" in pairer else "time" if "sides" in pairer else "key"
        # A grid's steps mean nothing without its interval.
        fits = stored["identity"] == _identity(present) or "grid" != by == present.settings.pair_by
        pairer = pairer | {"by": by, "seen": [*pairer["seen"], b"", b""][:4]}  # no contents' marks
        if by == "grid":
            steps: list[list[list[float]]] = [[[] for _ in side] for side in pairer["held"]]
            pairer = {"steps": steps, "late_runs": [0, 0]} | pairer
        intake = intake | {"pairer": pairer if fits else None}
    if lesson := stored["lesson"]:
        failure = lesson[4].removeprefix("; the last fit failed: ")
        monitor["training"] = {NO_MODE: {"pairs": lesson[3], "failure": failure}}
    if scorer := stored["scorer"]:
        memory = {"count": scorer["monitor"]["count"], "streams": {NO_MODE: scorer["monitor"]}}
        scorer = scorer | {"monitor": memory, "pairs": {NO_MODE: scorer["pairs"]}}
    condition = dict(zip(("name", "reason"), stored["condition"], strict=True))
    return monitor | {"intake": intake, "scorer": scorer, "condition": condition}


def _fingerprint(*parts: object) -> str:
    return sha256(msgspec.json.encode(parts, order="sorted")).hexdigest()


def _set_keys(subsystem: Subsystem) -> dict[str, object]:
    usual = msgspec.structs.asdict(Subsystem(()))
    return {k: v for k, v in msgspec.structs.asdict(subsystem).items() if v != usual[k]}


def _identity(monitor: MonitorConfig) -> str:
    """Format 1 stored this in place of a monitor's config."""
    settings, sides = monitor.settings, [*map(_set_keys, monitor.subsystems)]
    fit = [settings.subgroup or 5, settings.arl0 or 1000.0, settings.method or "robust"]
    learning = settings.learn and [settings.learn, *fit]
    return _fingerprint(sides, settings.pair_by, settings.interval, learning)
