"""What is remembered of each Sparkplug node, and the order in which its messages are read.

A clustered broker may swap messages. So one that comes before its turn waits for those that it has
overtaken, as Sparkplug 3.0 asks under "Host Application Message Ordering".
"""

import msgspec

SEQUENCE_LENGTH = 256
# Beyond half a turn of the sequence, a number ahead cannot be told from one behind.
MOST_WAITING = SEQUENCE_LENGTH // 2
LATEST_ARRIVAL = 60_000  # ms; a message that is older still has a clock that was set back


class Sender(msgspec.Struct, array_like=True):
    """A node or a device, since its birth."""

    aliases: dict[str, str] = {}
    types: dict[str, int] = {}
    values: dict[str, float] = {}
    key: str | None = None
    texts: dict[str, str] = {}
    features: dict[str, float] = {}  # of its frames, under their final names
    stamps: dict[str, int] = {}  # each metric's last time stamp
    stamps_are_stuck: bool = False


class EarlyMessage(msgspec.Struct, array_like=True):
    """A message that is not read yet."""

    topic: str
    payload: bytes
    arrived: float  # Unix time
    sequence: int
    stamp: int  # the payload's time in ms, or 0
    since: float | None = None  # on the agent's clock, once that has been told
    retained: bool = False


class Node(msgspec.Struct, array_like=True):
    """An edge node and its devices, since its birth."""

    session: int | None = None  # its bdSeq
    sequence: int | None = None
    asked: float | None = None
    senders: dict[str, Sender] = {}  # by device; the node itself is ""
    stamp: int = 0  # of the last message that was read
    birth_stamp: int = 0
    waiting: list[EarlyMessage] = []

    @property
    def has_aliases(self) -> bool:
        return any(sender.aliases for sender in self.senders.values())

    def missing_before(self, sequence: int) -> int:
        """How many messages should come before this one. A node begins with its birth, number 0."""
        expected = 0 if self.sequence is None else self.sequence + 1
        return (sequence - expected) % SEQUENCE_LENGTH

    def is_past(self, sequence: int, stamp: int) -> bool:
        """Whether a message that is out of turn was sent before those that have been read."""
        if not (stamp and 0 <= self.stamp - stamp < LATEST_ARRIVAL):
            return False
        # Some nodes count for each device. That does no harm as long as they send names.
        is_behind = self.has_aliases and self.missing_before(sequence) > MOST_WAITING
        return is_behind or stamp < self.birth_stamp

    def is_ended_by(self, session: int | None) -> bool:
        """The will of an earlier connection may come after the next birth, and means nothing."""
        if self.session is None or session is None:
            return True
        return (session - self.session) % SEQUENCE_LENGTH < MOST_WAITING

    def take_waiting(self, sent_before: float) -> list[EarlyMessage]:
        """Remove these, and return them in the order in which they were sent."""
        taken = [message for message in self.waiting if message.stamp < sent_before]
        self.waiting = [message for message in self.waiting if message.stamp >= sent_before]
        return sorted(taken, key=self._place)

    def take_next(self, expired: float) -> EarlyMessage | None:
        """Return the message whose turn it is, or the earliest if any came by `expired`."""
        found = next((m for m in self.waiting if not self.missing_before(m.sequence)), None)
        if not found and (
            len(self.waiting) >= MOST_WAITING
            or any(m.since is not None and m.since <= expired for m in self.waiting)
        ):
            found = min(self.waiting, key=self._place)
        if found:
            self.waiting.remove(found)
        return found

    def _place(self, message: EarlyMessage) -> tuple[int, int]:
        return message.stamp, self.missing_before(message.sequence)
