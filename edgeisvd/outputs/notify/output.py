"""Sends one target its notifications from the outbox, with retries and at a limited rate."""

import logging
import time
from collections import deque
from collections.abc import Collection
from concurrent.futures import Future, wait
from itertools import islice
from typing import NamedTuple

from edgeisvd._background import in_background
from edgeisvd.engine.messages import Event
from edgeisvd.engine.results import Results
from edgeisvd.outputs.base import Context, Output
from edgeisvd.outputs.notify.delivery import deliver
from edgeisvd.outputs.notify.target import Target, reader_name
from edgeisvd.outputs.notify.wording import KIND_OF_CHANNEL, UNWATCHED, Notice, Writer
from edgeisvd.storage.outbox_copy import QueuedEvent

log = logging.getLogger(__name__)

BURST = 10  # messages that may follow each other at once, after a quiet time
FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0  # after a failure
MOST_AT_ONCE = 1000  # events in a summary; wording more would hold up the scoring
CLOSING_PATIENCE = 1.0
BLIND = ("stale", "degraded", "unknown_mode")
MOST_WAITING_NOTICES = 1000  # about watching; those about alarms wait in the outbox


class RateLimiter:
    """An allowance of messages that fills steadily, up to `BURST`."""

    def __init__(self, per_hour: float) -> None:
        self._rate, self._most = per_hour / 3600, max(min(BURST, per_hour), 1)
        self._allowance, self._time = self._most, time.monotonic()

    @property
    def allowed(self) -> int:
        now = time.monotonic()
        self._allowance = min(self._allowance + (now - self._time) * self._rate, self._most)
        self._time = now
        return int(self._allowance)

    def count(self) -> None:
        self._allowance -= 1


class Attempt(NamedTuple):
    """A delivery that is under way, and what it covers."""

    outcome: Future[str]
    last_event: QueuedEvent | None
    notices: list[Notice]


class NotifyOutput(Output):
    """One message is under way at a time. If more wait than may be sent, one sums them all up."""

    def __init__(self, context: Context, target: Target) -> None:
        self._context, self._target, self._reader = context, target, reader_name(target.name)
        self._writer = Writer(context.loaded.config.agent.id, target.page_url)
        self._limiter = RateLimiter(target.settings.most_per_hour)
        self._attempt: Attempt | None = None
        self._next_try, self._pause = 0.0, FIRST_PAUSE
        self._blind_since: dict[str, float] = {}  # by monitor, on the monotonic clock
        self._told_blind: dict[str, float] = {}  # the same in Unix time, once it has been told
        self._notices: deque[Notice] = deque(maxlen=MOST_WAITING_NOTICES)

    def refresh(self, removed: Collection[str]) -> None:
        self._note_conditions({*self._context.engine().monitors, *self._blind_since})

    def send(self, results: Results, status_changed: bool) -> None:
        self._note_conditions(results.changed)
        self._tell_of_blind_monitors()
        if self._attempt and self._attempt.outcome.done():
            self._finish(self._attempt)
        has_work = self._notices or self._context.outbox.next_for(self._reader)
        is_free = not self._attempt and time.monotonic() >= self._next_try
        if has_work and is_free and self._limiter.allowed:
            self._begin()

    def _note_conditions(self, names: Collection[str]) -> None:
        monitors = self._context.engine().monitors
        for name in names:
            monitor = monitors.get(name) if self._target.wants(name, UNWATCHED) else None
            if monitor and monitor.condition.name in BLIND:
                self._blind_since.setdefault(name, time.monotonic())
                continue
            self._blind_since.pop(name, None)
            if (since := self._told_blind.pop(name, None)) is not None and monitor:
                self._notices.append(self._writer.of_watching(monitor, since, is_watched=True))

    def _tell_of_blind_monitors(self) -> None:
        for name in self._blind_since.keys() - self._told_blind.keys():
            lasted = time.monotonic() - self._blind_since[name]
            if lasted >= self._target.settings.unwatched_after:
                monitor, since = self._context.engine().monitors[name], time.time() - lasted
                self._told_blind[name] = since
                self._notices.append(self._writer.of_watching(monitor, since, is_watched=False))

    def _wanted(self, queued: QueuedEvent) -> Event | None:
        if not self._target.wants(queued.monitor, KIND_OF_CHANNEL[queued.channel]):
            return None
        event = queued.decoded()
        return event if self._target.wants_event(event.event, event.severity) else None

    def _begin(self) -> None:
        outbox, writer = self._context.outbox, self._writer
        waiting = list(islice(outbox.all_for(self._reader), MOST_AT_ONCE))
        events = [(queued, event) for queued in waiting if (event := self._wanted(queued))]
        if waiting and not events:
            outbox.mark_delivered(self._reader, waiting[-1])
        last: QueuedEvent | None
        if len(events) + len(self._notices) > self._limiter.allowed:
            last, notices = waiting[-1] if events else None, list(self._notices)
            notice = writer.summary([writer.of_event(event) for _, event in events] + notices)
        elif events:
            last, notices, notice = events[0][0], [], writer.of_event(events[0][1])
        elif self._notices:
            last, notices, notice = None, [self._notices[0]], self._notices[0]
        else:
            return
        parcel = self._target.parcel(notice)
        outcome = in_background(lambda: deliver(parcel), self._context.wakeup)
        self._attempt = Attempt(outcome, last, notices)

    def _finish(self, attempt: Attempt) -> None:
        self._attempt, name = None, self._target.name
        if failure := attempt.outcome.result():
            self.problem = f"[notify.{name}] was not reached, since {failure}"
            log.error("%s; trying again", self.problem, extra={"kind": self._reader})
            self._next_try = time.monotonic() + self._pause
            self._pause = min(2 * self._pause, LONGEST_PAUSE)
            return
        if self.problem:
            log.info("[notify.%s] is reached again", name)
        self.problem, self._pause = "", FIRST_PAUSE
        self._limiter.count()
        if attempt.last_event:
            self._context.outbox.mark_delivered(self._reader, attempt.last_event)
        for notice in attempt.notices:
            if notice in self._notices:
                self._notices.remove(notice)

    def close(self) -> None:
        """A delivery that ends later is made again by the next agent."""
        if self._attempt and wait([self._attempt.outcome], CLOSING_PATIENCE).done:
            self._finish(self._attempt)
