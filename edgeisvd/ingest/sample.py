"""What a decoder makes of a message, and the rules for values, qualities and times."""

import math
from collections import Counter
from datetime import datetime, tzinfo
from typing import Any, NamedTuple, Protocol

import msgpack

from edgeisvd._text import FIRST_DATE, LAST_DATE
from edgeisvd._values import TagValue
from edgeisvd.spc.rows.missing import MissingValues

MOST_PAYLOAD_BYTES = 4 << 20
MOST_NESTING = 16
MOST_IN_BATCH = 20_000
MOST_NAME_LENGTH = 1024
MOST_VALUES = 200_000  # in one message, so that none can exhaust the memory

# Counters of messages that were used, but not all of them as they came.
NOTED = frozenset(
    "arrival_time unread_time bad_quality unread_field same_name reordered payload_time".split()
)
MOST_NOTES = 50


class BadMessage(ValueError):
    """The sender's fault. `cause` is the counter that it goes under."""

    def __init__(self, problem: str, cause: str = "malformed") -> None:
        super().__init__(problem)
        self.cause = cause


class Sample(NamedTuple):
    """Readings of one moment; NaN is a missing one. A list is in the model's order."""

    time: float
    key: str | None
    values: dict[str, float] | list[float]
    tags: dict[str, TagValue] | None = None  # of those that some run condition or mode needs


def without_missing(sample: Sample, missing: MissingValues) -> Sample:
    """Return the sample itself if it has nothing to take out. Others may be using it."""
    values, tags, numbers = sample.values, sample.tags, missing.numbers
    if tags:
        tags = {
            name: value
            for name, value in tags.items()
            if value not in numbers and not (type(value) is str and value.lower() in missing.words)
        }
    if isinstance(values, list):
        if not numbers.isdisjoint(values):
            values = [math.nan if value in numbers else value for value in values]
    elif not numbers.isdisjoint(values.values()):
        values = {n: math.nan if value in numbers else value for n, value in values.items()}
    if values is sample.values and tags == sample.tags:
        return sample
    return Sample(sample.time, sample.key, values, tags)


class Decoded(NamedTuple):
    """What one message holds."""

    samples: list[Sample]
    problem: BadMessage | None = None  # with one entry of a batch; the rest is good
    gone: bool | str = False  # the sender has announced its death; or why else it cannot be read
    changed_state: bool = False  # of the decoder, in spite of the problem


class Notes:
    """Counts what a decoder drops or guesses, and words each kind of guess once."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.unsaid: list[str] = []
        self._said: set[tuple[str, ...]] = set()

    def add(self, cause: str, text: str, *subjects: str) -> None:
        """Count it and tell it. `text` has {} for each subject, such as a field's name."""
        self.counts[cause] += 1
        self.tell(text, *subjects)

    def tell(self, text: str, *subjects: str) -> None:
        if len(self._said) < MOST_NOTES and (key := (text, *subjects[:1])) not in self._said:
            self._said.add(key)
            self.unsaid.append(text.format(*(f"{subject!r:.100}" for subject in subjects)))


class Decoder(Protocol):
    """Reads one subsystem's messages, and counts what it drops.

    `change` is what the last message did to its state, for `apply` to do again without the message;
    or None if only the message itself can.
    """

    notes: Notes
    change: Any

    def decode(self, topic: str, wildcards: list[str], payload: bytes, now: float) -> Decoded: ...
    def apply(self, change: Any) -> None: ...
    def snapshot(self) -> Any: ...
    def restore(self, state: Any) -> None: ...


def unix_unit(number: float) -> int:
    """Tell s, ms, us and ns apart by size, which works for any date from 1973 to 5138."""
    size = abs(number)
    return 1 if size < 1e11 else 10**3 if size < 1e14 else 10**6 if size < 1e17 else 10**9


def unix_seconds(number: float) -> float:
    return number / unix_unit(number)


def message_time(value: object, zone: tzinfo | None, now: float) -> float:
    """Read a time. One without a zone is in `zone`, or else in this machine's."""
    sent = value
    try:
        if isinstance(value, str):
            try:
                value = float(value)
            except ValueError:
                value = _iso_seconds(str(value).strip(), zone, now)
        elif isinstance(value, msgpack.Timestamp):
            value = value.to_unix()
        if type(value) is float or type(value) is int:
            seconds = unix_seconds(value)
            if FIRST_DATE < seconds < LAST_DATE:
                return seconds
    except (ValueError, OverflowError, OSError):
        pass
    raise BadMessage(f"the time {sent!r:.60} is no date in Unix time or ISO 8601", "bad_time")


def _iso_seconds(text: str, zone: tzinfo | None, now: float) -> float:
    stamp = datetime.fromisoformat(text)
    if stamp.tzinfo:
        return stamp.timestamp()
    # The hour that repeats when summer time ends: the nearer of the two is meant.
    both = (stamp.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return min(both, key=lambda seconds: abs(seconds - now))
