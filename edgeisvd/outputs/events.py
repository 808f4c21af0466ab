"""Sends the outbox's events to one broker: at least once, and in order on each topic."""

import logging
import time
from collections.abc import Callable
from functools import partial

from edgeisvd.mqtt.connection import Connection
from edgeisvd.mqtt.limits import Publication
from edgeisvd.outputs.shortening import shorter_forms
from edgeisvd.storage.outbox import Outbox
from edgeisvd.storage.outbox_copy import QueuedEvent

REFUSAL_PAUSE = 2.0
SEARCH_PAUSE = 0.2  # between two looks through an outbox in which all is held up


class EventSender:
    """One event is on its way at a time, which keeps their order even if the broker refuses one.

    A refused event holds up only its own topic. So an ACL that was written before there was a fault
    alarm does not stop the link alarm's events.
    """

    def __init__(
        self,
        connection: Connection,
        outbox: Outbox,
        reader: str,
        prefix: str,
        filter_for: Callable[[str], str],
    ) -> None:
        self._connection, self._outbox, self._reader = connection, outbox, reader
        self._prefix, self._filter_for = prefix, filter_for
        self._session, self._is_sending, self._next_search = 0, False, 0.0
        self._paused: dict[str, float] = {}  # by topic, until this time
        self._sent_ahead: set[tuple[str, str]] = set()  # taken, but behind a refused one

    def send(self) -> None:
        if self._connection.sessions != self._session:
            self._session, self._is_sending, self._paused = self._connection.sessions, False, {}
        if self._is_sending or not self._outbox or (now := time.monotonic()) < self._next_search:
            return
        for event in self._outbox.all_for(self._reader):
            topic = f"{self._prefix}{event.monitor}/{event.channel}"
            is_held_up = now < self._paused.get(topic, 0.0)
            if not is_held_up and (event.monitor, event.id) not in self._sent_ahead:
                self._is_sending, payload = True, event.payload.encode()
                what = Publication(topic, payload, 1, False, shorter_forms, self._filter_for(topic))
                return self._connection.publish(what, partial(self._confirmed, event, topic))
        if self._paused or self._sent_ahead:
            self._next_search = now + SEARCH_PAUSE
            self._mark_delivered()

    def _confirmed(self, event: QueuedEvent, topic: str, is_taken: bool) -> None:
        self._is_sending = False
        if is_taken:
            self._paused.pop(topic, None)
            self._sent_ahead.add((event.monitor, event.id))
            self._mark_delivered()
        else:
            self._paused[topic] = time.monotonic() + REFUSAL_PAUSE
            text = " refuses our events, which wait in the outbox"
            self._connection.warn(text, "refused event", logging.ERROR)

    def _mark_delivered(self) -> None:
        while event := self._outbox.next_for(self._reader):
            if (key := (event.monitor, event.id)) not in self._sent_ahead:
                return
            self._sent_ahead.remove(key)
            self._outbox.mark_delivered(self._reader, event)
        self._sent_ahead.clear()  # of events that a full outbox has dropped meanwhile
