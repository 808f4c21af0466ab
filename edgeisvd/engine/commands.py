"""Operators' commands: checks each, carries it out, and words the reply."""

import zlib
from typing import Annotated, Any

import msgspec

from edgeisvd._text import duration, one_line
from edgeisvd.config.tables import COMMANDS, AgentSettings
from edgeisvd.engine.alarm import Payload
from edgeisvd.engine.monitor import Watch
from edgeisvd.errors import nearest

Text = Annotated[str, msgspec.Meta(max_length=200)]

KEPT_IDS = 1000
REPEAT_WINDOW = 60.0  # seconds in which the same payload without an id is a repeat
USUAL_SHELVING = 3600.0
DONE = {
    "acknowledge": "Acknowledged",
    "shelve": "Shelved",
    "unshelve": "Unshelved",
    "reset": "Reset",
    "relearn": "Reset to learn a new model",
    "disable": "Taken out of service",
    "enable": "Returned to service",
}


class Command(msgspec.Struct, forbid_unknown_fields=True):
    command: Text
    id: Text | None = None
    event: Text | None = None
    seconds: Annotated[float, msgspec.Meta(gt=0)] | None = None
    user: Text = ""
    comment: Text = ""


class Refused(Exception):
    pass


class Desk:
    def __init__(self, settings: AgentSettings) -> None:
        self._settings = settings
        self._ids: dict[str, None] = {}
        self._last: dict[str, tuple[int, float]] = {}

    def handle(self, watch: Watch, payload: bytes, now: float, wall: float) -> Payload:
        command, error = Command(""), None
        try:
            command = msgspec.json.decode(payload[:4096], type=Command)
            if command.command not in COMMANDS:
                raise Refused(f"there is no such command{nearest(command.command, COMMANDS)}")
            if command.command not in self._settings.commands:
                raise Refused(f"{command.command} is not among the commands that the config allows")
            self._refuse_repeat(watch.name, command, zlib.crc32(payload), now)
            self._carry_out(watch, command, now, wall)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as problem:
            error = f"the payload is no command: {problem!s:.200}"
        except Refused as refusal:
            error = str(refusal)
        return {
            "id": command.id,
            "monitor": watch.name,
            "command": command.command,
            "ok": error is None,
            "error": error,
            "user": command.user,
            "comment": command.comment,
            "time": wall,
            "state": watch.alarm.lifecycle.state,
        }

    def _refuse_repeat(self, monitor: str, command: Command, content: int, now: float) -> None:
        before, when = self._last.get(monitor, (-1, 0.0))
        mark = f"{monitor}/{command.id}"
        if mark in self._ids if command.id else before == content and now - when < REPEAT_WINDOW:
            raise Refused("this repeats an earlier command")
        self._last[monitor] = content, now
        if command.id:
            self._ids[mark] = None
            if len(self._ids) > KEPT_IDS:
                del self._ids[next(iter(self._ids))]

    def _carry_out(self, watch: Watch, command: Command, now: float, wall: float) -> None:
        name, alarm, longest = command.command, watch.alarm, self._settings.max_shelve
        seconds = command.seconds or min(USUAL_SHELVING, longest)
        message = DONE[name] + (f" for {duration(seconds)}" if name == "shelve" else "")
        message += f" by {one_line(command.user)}" if command.user else ""
        message += f" ({one_line(command.comment)})" if command.comment else ""
        if name == "acknowledge" and not alarm.is_about(command.event or ""):
            raise Refused(
                "'event' must be the id of the present alarm"
                if alarm.raised
                else "there is no alarm"
            )
        if name == "shelve" and seconds > longest:
            raise Refused(f"the config allows shelving for at most {longest:g} seconds")
        if name == "relearn" and (watch.lesson or watch.unsaved or not watch.scorer):
            raise Refused("the monitor is still learning")
        if name == "relearn":
            watch.relearn(wall, message)
        elif name == "reset":
            watch.reset(wall, message)
        elif not alarm.apply(name, wall, watch.scorer, message):
            raise Refused(f"the alarm is {alarm.lifecycle.state.replace('_', ' ')}")
        if name == "shelve":
            alarm.shelved_until = now + seconds, wall + seconds

    def snapshot(self) -> dict[str, Any]:
        return {"ids": list(self._ids), "last": self._last}

    def restore(self, state: dict[str, Any]) -> None:
        self._ids = dict.fromkeys(state["ids"])
        self._last = {name: (content, when) for name, (content, when) in state["last"].items()}
