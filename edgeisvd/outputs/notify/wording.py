"""What a notification says: plain text for a person, and fields for a program."""

import secrets
import shlex
import time
from collections.abc import Sequence
from typing import Any, NamedTuple
from urllib.parse import quote

import msgspec

from edgeisvd._text import moment, one_line
from edgeisvd.engine.messages import Event
from edgeisvd.engine.monitor import LiveMonitor

UNWATCHED = "unwatched"
KIND_OF_CHANNEL = {"event": "link", "fault_event": "fault"}
MOST_LINES, MOST_EVENTS = 20, 200  # in a summary's text, and in its JSON
HEADLINES = {"disabled": "taken out of service", "enabled": "returned to service"}


class Notice(NamedTuple):
    """One notification. `fields` always has `id`, `agent`, `event` and `time`."""

    title: str
    body: str
    fields: dict[str, Any]

    def as_json(self) -> str:
        return msgspec.json.encode(self.fields | {"title": self.title, "body": self.body}).decode()


def _paragraphs(lead: str, details: dict[str, str | None]) -> str:
    lines = [f"{label}: {one_line(text)}" for label, text in details.items() if text]
    return "\n".join([one_line(lead), "", *lines]).strip()


class Writer:
    """Words the notices of one agent. `page_url` may be empty."""

    def __init__(self, agent: str, page_url: str) -> None:
        self._agent, self._page_url = agent, page_url

    def _link(self, *levels: str) -> str | None:
        path = "/".join(quote(level, safe="") for level in levels)
        return f"{self._page_url}/#/{path}" if self._page_url else None

    def _where(self, monitor: str, description: str) -> str:
        place = f"the monitor {monitor} on {self._agent}"
        return f"{description} ({place})" if description else place

    def of_event(self, event: Event) -> Notice:
        kind, is_raised = KIND_OF_CHANNEL[event.channel], event.event == "raised"
        what = "now counts as normal" if event.became_normal else event.event
        title = f"{event.monitor}: {kind} alarm {HEADLINES.get(what, what)}"
        link = self._link(event.monitor, *[event.id] * is_raised)
        command = f"run: edgeisvd evidence {shlex.quote(event.monitor)} {event.id}"
        details = {
            "Where": self._where(event.monitor, event.description),
            "Since": moment(event.since) if event.since is not None else None,
            event.event.capitalize(): moment(event.time),
            "Advice": event.advice if is_raised else None,
            "Evidence" if is_raised else "Page": link or (command if is_raised else None),
        }
        return Notice(
            title + f" ({event.severity})" * is_raised,
            _paragraphs(event.message, details),
            msgspec.to_builtins(event) | {"agent": self._agent, "kind": kind, "link": link},
        )

    def of_watching(self, monitor: LiveMonitor, since: float, is_watched: bool) -> Notice:
        """`since` is when the monitor could no longer see, in Unix time."""
        name, condition, link = monitor.name, monitor.condition, self._link(monitor.name)
        event = "watched" if is_watched else UNWATCHED
        message = f"The monitor is {condition.name.replace('_', ' ')}: {condition.reason}"
        if is_watched:
            message = "The monitor is no longer blind"
        details = {
            "Where": self._where(name, monitor.config.settings.description),
            "Blind from" if is_watched else "Since": moment(since),
            "Page": link,
        }
        fields = {"monitor": name, "kind": UNWATCHED, "condition": condition.name, "since": since}
        return Notice(
            f"{name}: {'watched again' if is_watched else 'nobody is watching'}",
            _paragraphs(message, details),
            self._own_fields(event, message) | fields | {"link": link},
        )

    def summary(self, notices: Sequence[Notice]) -> Notice:
        """Tell how each alarm stands after many notices, those that need someone first."""
        by_alarm: dict[tuple[str, str], list[Notice]] = {}
        for notice in notices:
            by_alarm.setdefault((notice.fields["monitor"], notice.fields["kind"]), []).append(
                notice
            )
        groups = sorted(by_alarm.values(), key=lambda group: not _needs_someone(group[-1]))
        lines = [
            f"{group[-1].title}: {one_line(group[-1].fields['message']):.300}"
            + f" (the last of {len(group)})" * (len(group) > 1)
            for group in groups[:MOST_LINES]
        ]
        if len(groups) > MOST_LINES:
            lines.append(f"and {len(groups) - MOST_LINES} more alarms")
        start = moment(min(notice.fields["time"] for notice in notices))
        message = f"{len(notices)} notifications since {start} are summed up in this one"
        link = self._link()
        fields = self._own_fields("summary", message) | {
            "id": f"summary-{notices[0].fields['id']}-{notices[-1].fields['id']}",
            "count": len(notices),
            "events": [notice.fields for notice in notices[-MOST_EVENTS:]],
            "link": link,
        }
        open_count = sum(_needs_someone(group[-1]) for group in groups)
        return Notice(
            f"{self._agent}: {len(notices)} notifications, {open_count} still open",
            "\n".join([f"{message}.", "", *lines, *(["", f"Page: {link}"] if link else [])]),
            fields,
        )

    def trial(self, target: str) -> Notice:
        message = f"This is a trial of [notify.{target}] on {self._agent}. There is no alarm"
        body = _paragraphs(f"{message}.", {"Page": self._link()})
        return Notice(f"{self._agent}: trial message", body, self._own_fields("trial", message))

    def _own_fields(self, event: str, message: str) -> dict[str, Any]:
        fields = {"id": f"{event}-{secrets.token_hex(6)}", "agent": self._agent, "event": event}
        return fields | {"time": time.time(), "message": message}


def _needs_someone(notice: Notice) -> bool:
    state = notice.fields.get("state") or notice.fields["event"]
    return state in ("unacknowledged", "acknowledged", UNWATCHED)
