"""Operators' commands: checks each, carries it out, and words the reply."""

import zlib
from typing import Annotated, Literal

import msgspec

from edgeisvd._text import duration, one_line
from edgeisvd.config.tables import AgentSettings
from edgeisvd.engine.alarms.alarm import Alarm
from edgeisvd.engine.alarms.marks import MOST_MARKS, UNMARKED_KEPT
from edgeisvd.engine.messages import Reply
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.engine.results import Input
from edgeisvd.engine.state.snapshots import CommandsSnapshot, OperatorsMark
from edgeisvd.errors import nearest
from edgeisvd.spc.rows.operation import MOST_MODES

Text = Annotated[str, msgspec.Meta(max_length=200)]

KEPT_IDS = 1000
LONGEST_COMMAND = 4096
REPEAT_WINDOW = 60.0  # seconds in which the same payload without an id is a repeat
USUAL_SHELVING = 3600.0
DONE = {
    "acknowledge": "Acknowledged",
    "shelve": "Shelved",
    "unshelve": "Unshelved",
    "reset": "Reset",
    "relearn": "A new model was asked for",
    "cancel_relearn": "The relearning was cancelled",
    "disable": "Taken out of service",
    "enable": "Returned to service",
    "mark": "Marked",
    "unmark": "The mark was taken back",
}
ALLOWED_BY = {"cancel_relearn": "relearn", "unmark": "mark"}


class Command(msgspec.Struct, forbid_unknown_fields=True):
    """The payload of a `cmd` topic."""

    command: Text
    id: Text | None = None
    event: Text | None = None
    seconds: Annotated[float, msgspec.Meta(gt=0)] | None = None
    user: Text = ""
    comment: Text = ""
    alarm: Literal["link", "fault"] | None = None
    meaning: Literal["normal", "real"] | None = msgspec.field(default=None, name="as")


class Refused(Exception):
    """The command is not carried out. The message says why."""


def _refuse_unless_it_can_relearn(monitor: LiveMonitor) -> None:
    mode = monitor.mode_to_relearn
    if not monitor.scorer or monitor.unsaved or mode in monitor.learner.rows:
        raise Refused("the monitor is still learning")
    if mode is None:
        raise Refused("relearn is for the present mode, and the plant is not running in any")
    if not monitor.learner.has_room_for(mode):
        raise Refused(f"the model has {MOST_MODES} modes, which is the most")


def _alarms_meant(monitor: LiveMonitor, command: Command) -> list[Alarm]:
    """A command is for both alarms, unless it names one of them or an event of one."""
    alarms = [*monitor.alarms.values()]
    if command.command in ("relearn", "cancel_relearn"):  # the alarms share their model
        return alarms
    if not (alarms := [alarm for alarm in alarms if command.alarm in (None, alarm.kind)]):
        raise Refused("the monitor has no fault alarm")
    return [alarm for alarm in alarms if alarm.is_about(command.event or "")] or alarms


def _mark(monitor: LiveMonitor, command: Command, wall: float, message: str) -> None:
    """A mark also answers its alarm: a normal one ends, and a real one is acknowledged."""
    marks, alarms = monitor.marks, [*monitor.alarms.values()]
    if not (event_id := marks.find(command.event or "", alarms)):
        raise Refused(
            f"'event' must be the id of a marked alarm, or of one of the last {UNMARKED_KEPT}"
        )
    past = marks.alarms[event_id]
    if command.command == "unmark":
        if not past.mark:
            raise Refused("that alarm has no mark")
        past.mark = None
    elif not command.meaning:
        raise Refused('a mark needs "as": "normal" or "as": "real"')
    elif command.meaning == "normal" and not past.pattern:
        raise Refused(
            "this kind of model cannot learn from a mark; fit it again by the robust method"
        )
    elif not past.mark and len(marks.listed) >= MOST_MARKS:
        raise Refused(f"the monitor has {MOST_MARKS} marks, which is the most; take one back first")
    else:
        past.mark = OperatorsMark(command.meaning, command.comment, command.user, wall)
    marks.teach(monitor.scorer)
    if past.mark:
        present = [alarm for alarm in alarms if alarm.is_about(event_id)]
        action = (
            "reset"
            if command.meaning == "normal" and any(a.active for a in present)
            else "acknowledge"
        )
        monitor.apply(action, wall, message, present)


class Commands:
    """Takes the commands to all monitors, and remembers enough to refuse a repeat."""

    def __init__(self, settings: AgentSettings) -> None:
        self._settings = settings
        self._ids: dict[str, None] = {}
        self._last: dict[str, tuple[int, float]] = {}
        self._retained: dict[str, int] = {}  # the checksum of the one that the broker holds

    def note_retained(self, monitor: str, payload: bytes) -> None:
        """A bridge passes it on again at each reconnect, and MQTT 3.1.1 then hides the flag."""
        self._retained.pop(monitor, None)
        if payload:
            self._retained[monitor] = zlib.crc32(payload)

    def handle(self, monitor: LiveMonitor, message: Input) -> Reply:
        command, error, alarms = Command(""), None, [*monitor.alarms.values()]
        payload, now, wall = message.payload, message.now, message.wall
        try:
            command = msgspec.json.decode(payload[:LONGEST_COMMAND], type=Command)
            self._refuse_unless_allowed(command.command)
            self._refuse_repeat(monitor.name, command, message)
            alarms = _alarms_meant(monitor, command)
            self._carry_out(monitor, alarms, command, now, wall)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as problem:
            error = f"the payload is no command: {problem!s:.200}"
        except Refused as refusal:
            error = str(refusal)
        return Reply(
            id=command.id,
            monitor=monitor.name,
            command=command.command,
            ok=error is None,
            error=error,
            user=command.user,
            comment=command.comment,
            time=wall,
            state=alarms[0].lifecycle.state,
        )

    def _refuse_unless_allowed(self, name: str) -> None:
        if name not in DONE:
            raise Refused(f"there is no such command{nearest(name, DONE)}")
        if (needed := ALLOWED_BY.get(name, name)) not in self._settings.commands:
            raise Refused(
                f"{needed} is not among the commands that the config allows; "
                "add it to [agent] commands, and reload"
            )

    def _refuse_repeat(self, monitor: str, command: Command, message: Input) -> None:
        content, now = zlib.crc32(message.payload), message.now
        mark = f"{monitor}/{command.id}" if command.id else f"{monitor}#{content}"
        # The subscriber marks a live command as redelivered if the broker turns out to retain it.
        if self._retained.get(monitor) == content or (message.redelivered and mark in self._ids):
            self._retained.pop(monitor, None)  # if it is still there, the broker shows it again
            raise Refused("the broker retains this command; clear it there, or send a new id")
        before, when = self._last.get(monitor, (-1, 0.0))
        if mark in self._ids if command.id else before == content and now - when < REPEAT_WINDOW:
            raise Refused("this repeats an earlier command")
        self._last[monitor] = content, now
        self._ids[mark] = None
        if len(self._ids) > KEPT_IDS:
            del self._ids[next(iter(self._ids))]

    def _carry_out(
        self, monitor: LiveMonitor, alarms: list[Alarm], command: Command, now: float, wall: float
    ) -> None:
        name, longest = command.command, self._settings.max_shelve
        seconds = command.seconds or min(USUAL_SHELVING, longest)
        message = DONE[name] + (f" for {duration(seconds)}" if name == "shelve" else "")
        message += f" as {command.meaning}" if name == "mark" else ""
        message += f" by {one_line(command.user)}" if command.user else ""
        message += f" ({one_line(command.comment)})" if command.comment else ""
        if name == "acknowledge" and not alarms[0].is_about(command.event or ""):
            raise Refused(
                "'event' must be the id of the present alarm"
                if any(alarm.raised for alarm in alarms)
                else "there is no alarm"
            )
        if name == "shelve" and seconds > longest:
            raise Refused(f"the config allows shelving for at most {longest:g} seconds")
        if name == "relearn":
            _refuse_unless_it_can_relearn(monitor)
        if name in ("mark", "unmark"):
            _mark(monitor, command, wall, message)
        elif name == "cancel_relearn":
            if not monitor.learner.relearning:
                raise Refused("the monitor is not relearning")
            monitor.cancel_relearning(message)
        elif not (changed := monitor.apply(name, wall, message, alarms)):
            raise Refused(f"the alarm is {alarms[0].lifecycle.state.replace('_', ' ')}")
        elif name == "shelve":
            for alarm in changed:
                alarm.shelved_until = now + seconds, wall + seconds
        monitor.review(now)

    def snapshot(self) -> CommandsSnapshot:
        return CommandsSnapshot(list(self._ids), self._last, self._retained)

    def restore(self, state: CommandsSnapshot) -> None:
        self._ids, self._last = dict.fromkeys(state.ids), state.last
        self._retained = state.retained
