"""Makes an alarm agree with its last event, when the stored state is older than that event."""

from hashlib import blake2b

import msgspec
from msgspec.structs import replace

from edgeisvd.engine.alarms.alarm import Alarm
from edgeisvd.engine.alarms.lifecycle import ACTIVE, SUPPRESSED, Lifecycle, ModeSignal
from edgeisvd.engine.engine import Engine
from edgeisvd.engine.messages import EVENT_TYPES, Event, EventKind, LifecycleState
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.spc.interface import settling_subgroups
from edgeisvd.spc.rows.operation import NO_MODE

# The last level of each alarm's retained topic, by the channel of its events.
STATE_TOPICS = {"event": "alarm", "fault_event": "fault"}
FOLLOWING: dict[str, tuple[EventKind, str]] = {
    "acknowledged": ("acknowledged", "Acknowledged before the agent restarted"),
    "returned": ("cleared", "Back to normal before the agent restarted"),
}


def alarms_of(monitor: LiveMonitor) -> dict[str, Alarm]:
    """By the channels of their events."""
    return {alarm.event_type.channel: alarm for alarm in monitor.alarms.values()}


def _count(event: Event) -> int:
    """How many events its alarm has had, with this one."""
    return int(event.id.partition("-")[0])


def catch_up(engine: Engine, announced: list[Event], wall: float) -> None:
    """Take one alarm's latest events that are known to have been queued, the oldest first.

    Of the events that a replay has left in the engine's results, only later ones stay.
    """
    newest, pending = announced[-1], engine.results.events
    replayed = [e for e in pending if (e.monitor, e.channel) == (newest.monitor, newest.channel)]
    ids = [event.id for event in replayed]
    done = {*ids[: ids.index(newest.id) + 1]} if newest.id in ids else {*ids}
    pending[:] = [event for event in pending if event.id not in done]
    if newest.id in ids:
        return
    monitor = engine.monitors.get(newest.monitor)
    if monitor and (alarm := alarms_of(monitor).get(newest.channel)):
        if not alarm.recent or alarm.recent[-1].id != newest.id:
            _adopt(monitor, alarm, announced, (engine.now, wall))
            engine.results.changed.add(monitor.name)
            engine.results.log(
                f"{monitor.name}: the stored state was older than its event {newest.id}, so the "
                f"alarm goes on from that event, as {newest.state.replace('_', ' ')}"
            )
    elif newest.state != "normal":
        ending = "The alarm is no longer in the config"
        pending.append(replace(_following(newest, "reset", "normal", ending), time=wall))


def _adopt(
    monitor: LiveMonitor, alarm: Alarm, announced: list[Event], now: tuple[float, float]
) -> None:
    state, newest, stood = alarm.snapshot(), announced[-1], alarm.stands
    lifecycle = Lifecycle(state.lifecycle.state, interrupted=state.lifecycle.interrupted)
    for event in announced:
        interrupts = lifecycle.state in ACTIVE or lifecycle.interrupted
        lifecycle.interrupted = interrupts and event.state in SUPPRESSED and event.event != "reset"
        lifecycle.state = event.state
    if lifecycle.state in ACTIVE or lifecycle.interrupted:
        lifecycle.by_mode = state.lifecycle.by_mode
        if not stood:
            # The chart has missed what raised the alarm, and needs time to show it again.
            lifecycle.by_mode = {NO_MODE: ModeSignal(True, -_settling(monitor, newest), True)}
    elif stood and monitor.scorer:
        alarm.forget_evidence(monitor.scorer)  # or it would raise the alarm that has ended
    raised = next((event for event in reversed(announced) if event.event == "raised"), None)
    if raised:
        state.cause = type(alarm.unknown_cause)(raised.message, **raised.finding_fields())
    state.raised = raised or state.raised or newest
    if lifecycle.state not in (*ACTIVE, "returned"):
        state.raised = None
    # An event does not hold the end of a shelving, and one that is too short hides nothing.
    state.shelved_until = (state.shelved_until or now) if lifecycle.state == "shelved" else None
    earlier = [event for event in state.recent if _count(event) < _count(announced[0])]
    state.lifecycle, state.recent, state.events = lifecycle, earlier + announced, _count(newest)
    alarm.recent.clear()
    alarm.restore(state)


def _settling(monitor: LiveMonitor, event: Event) -> int:
    if not monitor.scorer:
        return 0
    model = monitor.scorer.model
    return max(
        settling_subgroups(model, mode, event.scale or 1) for mode in model.modes or [NO_MODE]
    )


def events_behind(
    engine: Engine, name: str, channel: str, retained: bytes
) -> tuple[list[Event], int]:
    """Rebuild the events behind an alarm's retained state, if it is newer than the engine's.

    Also return how many events lie between those and the last one that the engine knows.
    """
    monitor = engine.monitors.get(name)
    if not monitor or not (alarm := alarms_of(monitor).get(channel)):
        return [], 0
    lacking = {"monitor": name, "event": "raised", "subgroup": 0, "score": None}
    try:
        fields = msgspec.json.decode(retained, type=dict)
        raised = msgspec.convert(fields | lacking, EVENT_TYPES[channel])
        skipped = _count(raised) - 1 - alarm.snapshot().events
    except (ValueError, RecursionError, msgspec.MsgspecError):  # such as a state without an alarm
        return [], 0
    if not 0 <= skipped < 1 << 31 or raised.state not in (*ACTIVE, "returned"):
        return [], 0
    events = [replace(raised, state="unacknowledged")]
    if raised.state in FOLLOWING:
        kind, words = FOLLOWING[raised.state]
        events.append(_following(raised, kind, raised.state, words))
    return events, skipped


def _following(event: Event, kind: EventKind, state: LifecycleState, words: str) -> Event:
    digest = blake2b(f"{event.id} {kind}".encode(), digest_size=6).hexdigest()
    message = f"{words}: {event.message}"
    return replace(
        event, id=f"{_count(event) + 1}-{digest}", event=kind, state=state, message=message
    )
