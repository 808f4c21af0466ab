"""Sends one session's messages within the broker's limits, and learns what became of each."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from edgeisvd.mqtt.limits import UNLIMITED, Confirmed, Limits, Publication
from edgeisvd.mqtt.packets import PACKET_TOO_LARGE, Message, Reason
from edgeisvd.mqtt.read_back import Loss, ReadBack, Sent

WINDOW = 10  # our unconfirmed publications; Mosquitto takes 20
# A message may also fail to come back because the broker was overloaded, so a size limit that is
# only inferred from that is tried again after this many seconds.
INFERRED_LIMIT_LIFE = 3600.0

# Told the cause to count under, the topic, and a clause that follows the broker's name.
OnProblem = Callable[[str, str, str], None]


class Publisher:
    """The outgoing half of a client.

    send: publishes a topic, payload, QoS and retain flag, and returns the packet's id.
    listen: subscribes to a filter, for reading back; None if nothing is to be read back.
    """

    def __init__(
        self,
        limits: Limits,
        is_five: bool,
        send: Callable[[str, bytes, int, bool], int],
        listen: Callable[[str], None] | None,
        on_problem: OnProblem,
    ) -> None:
        self.limits, self._is_five = limits, is_five
        self._send, self._listen, self._on_problem = send, listen, on_problem
        self._waiting: deque[tuple[Publication, Confirmed]] = deque()
        self._unconfirmed: dict[int, Sent] = {}
        self._unwritten: list[Sent] = []  # of QoS 0
        self._newest: dict[str, Publication] = {}  # by topic, of those that can be shortened
        self._read_back = ReadBack()
        self._limit_inferred_at: float | None = None

    @property
    def unconfirmed(self) -> int:
        return len(self._unconfirmed) + len(self._waiting)

    @property
    def has_room(self) -> bool:
        return self.unconfirmed < min(WINDOW, self.limits.in_flight)

    def publish(self, what: Publication, confirmed: Confirmed) -> None:
        if what.shorter or what.topic in self._newest:
            self._newest[what.topic] = what
        self._waiting.append((what, confirmed))
        self._send_waiting()

    def _send_waiting(self) -> None:
        while self._waiting:
            qos, retain = self.limits.flags_of(self._waiting[0][0])
            if qos and len(self._unconfirmed) >= min(WINDOW, self.limits.in_flight):
                return
            what, confirmed = self._waiting.popleft()
            if (payload := self._fitting_payload(what)) is None:
                if confirmed:
                    confirmed(False)
                continue
            sent = Sent(what, payload, confirmed)
            if what.read_back and self._listen and not (self._is_five and qos):
                if self._read_back.is_new(what.read_back):
                    self._listen(what.read_back)
                self._read_back.expect(sent)
            packet_id = self._send(what.topic, payload, qos, retain)
            if qos:
                self._unconfirmed[packet_id] = sent
            elif confirmed or sent.is_expected_back:
                self._unwritten.append(sent)

    def _fitting_payload(self, what: Publication) -> bytes | None:
        if (payload := self.limits.payload_of(what)) != what.payload:
            cause, fate = ("shortened", "shortened") if payload else ("too_large", "not sent")
            text = (
                f"takes only {self.limits.room_on(what.topic)} bytes on {what.topic}, "
                f"so a message of {len(what.payload)} is {fate}"
            )
            self._on_problem(cause, what.topic, text)
        return payload

    def all_is_written(self) -> None:
        while self._unwritten:
            self._taken(self._unwritten.pop(0))

    def confirm(self, packet_id: int, reason: Reason) -> None:
        """Take the broker's answer to a message of QoS 1."""
        if not (sent := self._unconfirmed.pop(packet_id, None)):
            return
        if reason.is_failure:
            topic = sent.what.topic
            self._on_problem("refused", topic, f"refuses a message on {topic}: {reason}")
            self._lost(sent, is_too_large=reason.code == PACKET_TOO_LARGE)
        else:
            self._taken(sent)
        self._send_waiting()

    def _taken(self, sent: Sent) -> None:
        if sent.is_expected_back:
            self._read_back.start_waiting(sent)
        elif sent.confirmed:
            sent.confirmed(True)

    def _lost(self, sent: Sent, is_too_large: bool) -> None:
        what = sent.what
        if is_too_large and what.shorter:
            self._limit_payloads(min(len(sent.payload) - 1, self.limits.payload_size))
        if self._newest.get(what.topic, what) is not what:
            return  # a later message on its topic has taken its place
        if is_too_large and what.shorter:
            self._waiting.appendleft((what, sent.confirmed))
        elif sent.confirmed:
            sent.confirmed(False)

    def _limit_payloads(self, size: int) -> None:
        self.limits = replace(self.limits, payload_size=size)

    def _forget_inferred_limit(self) -> None:
        if self._limit_inferred_at is not None:
            self._limit_inferred_at = None
            self._limit_payloads(UNLIMITED)

    def is_our_own(self, message: Message) -> bool:
        """Take a message if it is one of ours that has come back."""
        if not self._read_back.is_ours(message):
            return False
        for sent in self._read_back.came_back(message):
            self._taken(sent)
        if self._read_back.largest > self.limits.payload_size:  # it was only late
            self._forget_inferred_limit()
        return True

    def maintain(self) -> None:
        """Deal with the messages that have not come back in time."""
        now, since = time.monotonic(), self._limit_inferred_at
        if since is not None and now - since > INFERRED_LIMIT_LIFE:
            self._forget_inferred_limit()
        for sent, loss in self._read_back.overdue():
            topic = sent.what.topic
            which = f"a message of {len(sent.payload)} bytes on {topic}"
            if loss is Loss.TOO_LARGE:
                self._limit_inferred_at = now
                text = f"discarded {which} without a word; check its message size limit"
                self._on_problem("discarded", topic, text)
                self._lost(sent, is_too_large=True)
            elif loss is Loss.DISCARDED:
                self._forget_inferred_limit()
                text = f"discarded {which} without a word; check its ACL and its message size limit"
                self._on_problem("discarded", topic, text)
                self._lost(sent, is_too_large=False)
            else:
                self._forget_inferred_limit()
                text = (
                    f"did not pass back {which}. Either its ACL or size limit discards such "
                    "messages, or its ACL does not let the agent read them, so that a loss "
                    "cannot be noticed"
                )
                self._on_problem("unverified", topic, text)
                self._taken(sent)
        self._send_waiting()
