"""A table that has been read, and the options for reading one."""

import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo

import numpy as np

from edgeisvd._values import TagValue
from edgeisvd.errors import InputError
from edgeisvd.features.definitions import Features
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.rows.period import usual_period

VALUES_AT_ONCE = 100_000
TEXT_CODE = 1e31  # times a text's number, from 1; no reading is so large

Blame = Callable[[int | None, str], InputError]  # puts the file and the line before a problem


@dataclass(frozen=True)
class ReadOptions:
    """The command-line options of these names. `note` hears of every assumption that is made."""

    time: str | None = None
    time_format: str | None = None
    header_row: int | None = None
    tag_column: str | None = None
    value_column: str | None = None
    quality_column: str | None = None
    skip_bad_lines: bool = False
    key: str | None = None
    start: str | None = None
    end: str | None = None
    where: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    missing_by_group: Sequence[Sequence[str | float]] = ()  # a config's, for x and for y
    decimal: str | None = None
    date_order: str | None = None
    zone: tzinfo | None = None
    encoding: str | None = None
    sheet: str | None = None
    tolerance: float | None = None
    interval: float | None = None
    max_age: float | None = None
    usual_period: float | None = None
    dates_matter: bool = True
    tags: tuple[str, ...] = ()  # of a run condition or a mode; they may hold text
    mode_by: str | None = None  # the tag that patterns pass over
    features: Features = field(default_factory=dict)
    is_one_of_two: bool = False
    every_column: bool = False  # those of numbers as sensors, and all others as tags
    text_columns: tuple[str, ...] = ()  # of those, the ones that only start with numbers
    note: Callable[[str], None] = lambda text: None
    on_rows: Callable[[int], object] = lambda count: None


class Table:
    """Rows of [time, line, *values, *tags] in a temporary file, so that length costs no memory.

    `time_kind` is None without times, "number" for seconds from no particular date, "wall" for
    dates without a zone (held as if in UTC) and "instant" for true Unix times.
    """

    def __init__(self, groups: list[list[str]], tags: Sequence[str] = ()) -> None:
        self.groups, self.tags = groups, list(tags)
        self.header: list[str] = []  # all the file's columns, or all the tags of a long layout
        self.texts: list[str] = []  # that the tags' codes stand for
        self.grid_end: float | None = None  # the last row comes before it, if the rows are a grid's
        self.time_kind: str | None = None
        self.zone: tzinfo | None = None
        self.date_order: str | None = None
        self.read_time: Callable[[str], tuple[float, str]] | None = None  # as the file writes one
        self.keys: dict[int, str] = {}  # by line
        self.repeated_hour: int | None = None  # the line where summer time ends, zone unknown
        self.place: Callable[[int], str] = "line {}".format  # the file and line, for a message
        self.rows = 0
        self.always_rises, self._last_time = True, -np.inf  # of the times
        self._width = 2 + sum(map(len, groups)) + len(tags)
        self._at_once = max(VALUES_AT_ONCE // self._width, 1)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def like(self, groups: list[list[str]] | None = None, tags: list[str] | None = None) -> "Table":
        other = Table(groups or self.groups, self.tags if tags is None else tags)
        other.texts, other.grid_end, other.place = self.texts, self.grid_end, self.place
        other.time_kind, other.zone, other.keys = self.time_kind, self.zone, self.keys
        other.header, other.date_order, other.read_time = (
            self.header,
            self.date_order,
            self.read_time,
        )
        return other

    def with_columns(self, sensors: list[str], tags: list[str]) -> "Table":
        """Return a table of one group with these columns, empty where this one lacks them."""
        if ([sensors], tags) == (self.groups, self.tags):
            return self
        other = self.like([sensors], tags)
        places = {name: i for i, name in enumerate([*self.groups[0], *self.tags], 2)}
        order = [0, 1, *(places.get(name, -1) for name in sensors + tags)]
        for block in self.blocks():
            other.append(np.column_stack([block, np.full(len(block), np.nan)])[:, order])
        return other

    def append(self, rows: Floats) -> None:
        self._file.seek(0, 2)
        self._file.write(np.ascontiguousarray(rows).data)
        self.rows += len(rows)
        if len(rows) and self.always_rises:
            times = rows[:, 0]
            self.always_rises = bool(times[0] > self._last_time and (times[1:] > times[:-1]).all())
            self._last_time = times[-1]

    def _read(self, first: int, count: int) -> Floats:
        self._file.seek(first * self._width * 8)
        rows = np.empty((min(count, self.rows - first), self._width))
        self._file.readinto(rows.data)
        return rows

    def blocks(self, backwards: bool = False) -> Iterator[Floats]:
        step = -1 if backwards else 1
        for first in range(0, self.rows, self._at_once)[::step]:
            yield self._read(first, self._at_once)[::step]

    def whole(self) -> Floats:
        return self._read(0, self.rows)

    def split(self, rows: Floats) -> list[Floats]:
        """Return each group's columns."""
        parts = np.split(rows[:, 2:], np.cumsum([len(group) for group in self.groups]), axis=1)
        return [np.ascontiguousarray(part) for part in parts[:-1]]

    def tag_values(self, rows: Floats) -> list[dict[str, TagValue]]:
        """Return each row's tags, but for those that have had no value yet."""
        return [
            {
                name: self.texts[round(code / TEXT_CODE) - 1] if code >= TEXT_CODE else code
                for name, code in zip(self.tags, codes, strict=True)
                if code == code
            }
            for codes in rows[:, rows.shape[1] - len(self.tags) :].tolist()
        ]

    @property
    def period(self) -> float | None:
        """The usual seconds from one row to the next."""
        if self.time_kind is None or self.rows < 2:
            return None
        return usual_period(self._read(0, max(self._at_once, 20))[:, 0])

    def time_text(self, seconds: float) -> str:
        if self.time_kind is None:
            return ""
        if self.time_kind == "number":
            return f"{seconds:.15g}"
        stamp = datetime.fromtimestamp(seconds, self.zone or UTC)
        return (stamp.replace(tzinfo=None) if self.time_kind == "wall" else stamp).isoformat(" ")

    def time_texts(self, times: list[float]) -> list[str]:
        """Many at once, which is quicker for whole seconds."""
        is_dated = self.time_kind in ("wall", "instant")
        if len(times) < 10 or not is_dated or self.zone or ((seconds := np.array(times)) % 1).any():
            return [*map(self.time_text, times)]
        ending = "+00:00" * (self.time_kind == "instant")
        stamps = seconds.astype(np.int64).astype("M8[s]").astype("S").tolist()
        text = (ending + "\n").encode().join([*stamps, b""]).replace(b"T", b" ")
        return text.decode().splitlines()
