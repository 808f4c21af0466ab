"""Carries an engine's state over to a new config, at a reload or a start.

An alarm always stays. A chart and learnt rows stay unless the sensors or the model have changed.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from edgeisvd._text import listing
from edgeisvd.config.loaded import LoadedConfig, MonitorConfig
from edgeisvd.config.shard import Shard
from edgeisvd.engine.engine import Engine
from edgeisvd.engine.input.checks import InputChecks, RateCheck
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.engine.results import Results
from edgeisvd.engine.state.snapshots import (
    IntakeSnapshot,
    MonitorSnapshot,
    OnDemand,
    RouterSnapshot,
    TrainingRows,
    copy_of,
)
from edgeisvd.features.definitions import sensors_for
from edgeisvd.ingest.dialects import Subsystem
from edgeisvd.ingest.tags import TagLog
from edgeisvd.ingest.topics import overlap


class Reconfigured(NamedTuple):
    """The new engine, and a sentence on each thing that it could not keep."""

    engine: Engine
    losses: list[str]


def reconfigured(old: Engine, loaded: LoadedConfig, wall: float) -> Reconfigured:
    return take_over(successor_of(old, loaded), old, loaded, wall)


def successor_of(old: Engine, loaded: LoadedConfig) -> Engine:
    """Return an empty engine with the models that it will use. So far a reload can be refused."""
    monitors = dict(loaded.monitors)
    for name in old.monitors.keys() & monitors.keys():
        if _has_same_model(old.monitors[name], monitors[name]):
            monitors[name] = MonitorConfig.of(loaded.config, name, old.monitors[name].model_file)
    return Engine(LoadedConfig(loaded.config, Shard(), monitors), old.now)


def take_over(engine: Engine, old: Engine, loaded: LoadedConfig, wall: float) -> Reconfigured:
    """Move the old engine's state to its successor. Each old monitor is let go once it is moved."""
    state = copy_of(replace(old.snapshot(), models={}, monitors={}))
    former, losses, results = old.give_up_monitors(), list[str](), engine.results
    results.events += old.results.events
    results.evidence += old.results.evidence
    for name in [name for name in former if name not in loaded.monitors]:
        losses += _removed(former.pop(name), wall, results)

    def moved(name: str) -> MonitorSnapshot:
        config = loaded.monitors[name]
        if not (monitor := former.pop(name, None)):
            digest = config.file.digest if config.file else None
            return MonitorSnapshot(digest, digest, {}, engine.monitors[name].alarm.snapshot())
        stored, lost = _carried_over(monitor, copy_of(monitor.snapshot(True)), config, old.now)
        losses.extend(f"{name}: {loss}" for loss in lost)
        successor = engine.monitors[name].recorder
        if monitor.recorder and not (successor and successor.goes_on_recording(stored.recorder)):
            results.evidence += monitor.recorder.as_they_stand(complete=True)
        return stored

    router = _decoders_kept(state.router, old.config.subsystem, loaded.subsystems)
    engine.restore(replace(state, router=router, monitors=OnDemand(loaded.monitors, moved)))
    for name, monitor in engine.monitors.items():
        if monitor.end_unused_fault_alarm(wall):
            losses.append(f"{name}: the monitor no longer has a fault alarm, which ends it")
    return Reconfigured(engine, losses)


def _removed(monitor: LiveMonitor, wall: float, results: Results) -> list[str]:
    """End a monitor's alarms and evidence. Return what is lost."""
    name, why = monitor.name, "The monitor was removed from the config"
    monitor.leave_step()
    closing = monitor.alarm.close(wall, why) + monitor.fault.close(wall, why)
    results.events += closing
    if monitor.recorder:
        results.evidence += monitor.recorder.as_they_stand(complete=True)
    losses = [f"{name}: the monitor is removed" + ", which ends its alarm" * bool(closing)]
    if marks := len(monitor.marks.listed):
        losses.append(f"{name}: its {marks} marks go with it; 'edgeisvd marks' exports them")
    return losses


def _has_same_model(old: LiveMonitor, new: MonitorConfig) -> bool:
    """Whether its file is unchanged, or now holds the model that is in use."""
    digest, in_use = (file.digest if file else None for file in (new.file, old.model_file))
    return digest == old.file_digest or (digest is not None and digest == in_use)


def _decoders_kept(
    state: RouterSnapshot, old: dict[str, Subsystem], new: dict[str, Subsystem]
) -> RouterSnapshot:
    """A renamed subsystem must not have to wait for its Sparkplug devices' next birth."""
    decoders = {}
    for name, subsystem in new.items():
        former = next((n for n in state.decoders if old[n] == subsystem), name)
        if former in state.decoders and old[former].format == subsystem.format:
            decoders[name] = state.decoders[former]
    return RouterSnapshot(state.counts, decoders)


def _carried_over(
    old: LiveMonitor, state: MonitorSnapshot, new: MonitorConfig, now: float
) -> tuple[MonitorSnapshot, list[str]]:
    digest, lost = new.file.digest if new.file else None, []
    same_model = _has_same_model(old, new)
    names = _names(old, new) if same_model or not new.model else _model_names(new)
    other_sensors = next(_sensor_changes(old, new, names), None)
    state.file_digest = digest
    if not same_model:
        state.model_digest = digest
    if reason := other_sensors if same_model else "the model has changed":
        if old.scorer:
            stays = "; the alarm stays" if old.standing_alarms else ""
            lost.append(f"the chart starts afresh, since {reason}{stays}")
        state.scorer = state.condition = None
        if state.recorder:
            state.recorder = None if other_sensors else replace(state.recorder, open=[])
        state.alarm.lifecycle.change_charts(modes := new.model.modes if new.model else ())
        if state.fault:
            state.fault.lifecycle.change_charts(modes)
    if not (reason or old.scorer) and old.config.operation.mode_by != new.operation.mode_by:
        reason = "mode_by has changed"
    if reason:
        if rows := sum(len(history.pairs) for history in state.training.values()):
            lost.append(f"the {rows:,} rows learnt so far are dropped, since {reason}")
        # A relearning goes on with other sensors, but another model takes its place.
        state.training = {
            mode: TrainingRows(accepted=state.training[mode].accepted)
            for mode in (old.learner.relearning if same_model else [])
        }
    assert state.intake
    if not same_model:
        state.intake.checks.rate = RateCheck()
    if names != state.intake.names:
        state.intake.checks.names = InputChecks().names
    pairing = [
        (
            config.settings.pair_by,
            config.settings.interval,
            [s.clock_offset or 0 for s in config.subsystems],
        )
        for config in (old.config, new)
    ]
    if other_sensors or not (same_model or (new.model and names == state.intake.names)):
        tags = TagLog() if other_sensors else state.intake.tags
        held = {} if other_sensors else state.intake.held_tags
        state.intake = IntakeSnapshot([], None, None, [now] * 3, [False, False], [], tags, held)
    elif pairing[0] != pairing[1]:
        state.intake = replace(state.intake, names=names, pairer=None, pair_times=[])
    else:
        state.intake.names = names
    if not state.intake.pairer and (pending := old.status().pending):
        lost.append(f"{pending:,} samples that wait for a partner are dropped")
        state.counts["unmatched"] = state.counts.get("unmatched", 0) + pending
    return state, lost


def _model_names(config: MonitorConfig) -> list[list[str]]:
    assert config.model
    return [list(config.model.x_names), list(config.model.y_names)]


def _names(old: LiveMonitor, new: MonitorConfig) -> list[list[str]] | None:
    """The sensors' names under the new config. Until a model fixes them, `rename` applies."""
    if old.scorer or not (names := old.intake.names):
        return old.intake.names
    sides = []
    for side, before, after in zip(names, old.config.subsystems, new.subsystems, strict=True):
        sources = {name: source for source, name in before.rename.items()}
        sent = [sources.get(name, name) for name in side]
        renamed = [after.rename.get(source, source) for source in sent]
        sides.append(side if set(after.sensors) == set(side) else renamed)
    return sides


def _sensor_changes(
    old: LiveMonitor, new: MonitorConfig, names: list[list[str]] | None
) -> Iterator[str]:
    intervals = old.config.settings.interval, new.settings.interval
    if None not in intervals and intervals[0] != intervals[1]:
        yield "the grid's interval has changed"
    for side, before, after in zip((0, 1), old.config.subsystems, new.subsystems, strict=True):
        label, sensors = "xy"[side], names[side] if names else []
        if not _share_a_topic(before, after):
            yield f"{label} comes from other topics"
        if moved := _renamed_from_others(sensors, before, after):
            yield f"other sensors are renamed to {listing(moved)}"
        if (
            not old.scorer
            and not new.model
            and _learns_other_sensors(sensors, before, after, new.settings.mode_by)
        ):
            yield f"the sensors of {label} have changed"


def _share_a_topic(before: Subsystem, after: Subsystem) -> bool:
    return any(overlap(old, new) for old in before.topics for new in after.topics)


def _renamed_from_others(names: Sequence[str], before: Subsystem, after: Subsystem) -> list[str]:
    def sources(subsystem: Subsystem, name: str) -> set[str]:
        return {source for source, target in subsystem.rename.items() if target == name}

    both = set(before.rename.values()) & set(after.rename.values())
    return [n for n in names if n in both and not sources(before, n) & sources(after, n)]


def _learns_other_sensors(
    names: list[str], before: Subsystem, after: Subsystem, mode_by: str | None
) -> bool:
    if before.features != after.features:
        return True
    if listed := sensors_for(after.sensors, after.features):
        return bool(names) and set(listed) - {mode_by} != set(names)
    naming = [(subsystem.name, subsystem.values_path) for subsystem in (before, after)]
    return naming[0] != naming[1] or len(set(names)) < len(names)
