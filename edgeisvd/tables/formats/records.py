"""Turns files of records, JSON Lines and Parquet, into CSV for the one reader of tables."""

import codecs
import csv
import io
import json
import re
import tempfile
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import IO, Any

from edgeisvd.errors import import_extra
from edgeisvd.ingest.sample import MOST_NAME_LENGTH
from edgeisvd.tables.formats.containers import start_of
from edgeisvd.tables.formats.limits import (
    CHUNK,
    LONGEST_LINE,
    MB,
    MOST_COLUMNS,
    Unpacking,
    has_endless_line,
)
from edgeisvd.tables.table import Blame

Records = Callable[[IO[bytes], Blame], Iterator[dict[str, Any]]]

ENVELOPES = ("values", "fields")  # of logged messages; their readings go by their own names
# Each key becomes a column, so keys that come and go make a table of almost nothing but gaps.
MOST_RARE_KEYS, LEAST_FILLED = 2000, 0.01
MOST_IN_RECORD = 4 * MOST_COLUMNS
BYTES_PER_VALUE = 5  # of a Parquet file as text, at the least
TOO_LONG = f"a record is longer than {LONGEST_LINE // MB} MB, the limit"
STRAY = "\ufeff\0 \t\n"
_COMMENTS = re.compile(rb"(?:\s*(?:#|//)[^\r\n]*)*")
_BETWEEN_RECORDS = re.compile(r"\s*(,?)\s*")


def _json_lines(
    content: IO[bytes], blame: Blame, on_damage: Callable[[int], None] | None
) -> Iterator[dict[str, Any]]:
    """A line without a record gives an empty one, so that the lines keep their numbers."""
    if has_endless_line(content):
        raise blame(None, TOO_LONG)
    content.seek(0)
    text = io.TextIOWrapper(content, "utf-8", "replace")
    try:
        for number, line in enumerate((line.strip(STRAY) for line in text), 1):
            if _is_too_wide(line):
                raise blame(number, f"it has more than {MOST_IN_RECORD:,} values, the limit")
            try:
                record = json.loads(line) if line and not line.startswith(("#", "//")) else {}
            except (ValueError, RecursionError) as error:
                if not on_damage:
                    cause = getattr(error, "msg", error)
                    raise blame(
                        number, f"this is not JSON ({cause}); see --skip-bad-lines"
                    ) from None
                on_damage(number)
                record = {}
            yield _as_object(record, number, blame)
    finally:
        if not content.closed:
            text.detach()


def _json_list(content: IO[bytes], blame: Blame) -> Iterator[dict[str, Any]]:
    """One list of records, which is read piece by piece."""
    content.seek(0)
    read = codecs.getreader("utf-8-sig")(content, "replace").read
    decode, text, number = json.JSONDecoder().raw_decode, read(CHUNK), 0
    at = text.index("[") + 1
    while between := _BETWEEN_RECORDS.match(text, at):
        if text.startswith("]", between.end()):
            if (text[between.end() + 1 :] + read(CHUNK)).strip():
                raise blame(None, "this is not JSON: there is more after the end of its list")
            return
        try:
            record, at = decode(text, between.end())
        except (ValueError, RecursionError) as error:
            text, at = text[at:], 0
            if len(text) > LONGEST_LINE or _is_too_wide(text):
                raise blame(number + 1, f"this is not JSON, or {TOO_LONG}") from None
            if not (more := read(max(CHUNK, len(text)))):
                cause = getattr(error, "msg", error)
                raise blame(None, f"this is not JSON in record {number + 1}: {cause}") from None
            text += more
        else:
            number += 1
            yield _as_object(record, number, blame)


def _is_too_wide(text: str) -> bool:
    """Parsed, a value takes up to 30 times the room of its text."""
    return len(text) > MOST_IN_RECORD and sum(map(text.count, ",[{")) > MOST_IN_RECORD


def _as_object(record: Any, number: int, blame: Blame) -> dict[str, Any]:
    if not isinstance(record, dict):
        raise blame(number, f"{record!r:.60} is no JSON object")
    return record


def _parquet_records(content: IO[bytes], blame: Blame) -> Iterator[dict[str, Any]]:
    arrow, parquet = (import_extra(name, "parquet") for name in ("pyarrow", "pyarrow.parquet"))
    try:
        file = parquet.ParquetFile(content)
        groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
        values = sum(g.column(i).num_values for g in groups for i in range(g.num_columns))
        unpacked = sum(group.total_byte_size for group in groups)
        Unpacking(content, blame).count(max(unpacked, BYTES_PER_VALUE * values))
        for batch in file.iter_batches(1000):
            names = [name.replace("__index_level_0__", "") for name in batch.schema.names]
            columns = (_python_values(arrow, column) for column in batch.columns)
            for row in zip(*columns, strict=True):
                yield dict(zip(names, row, strict=True))
    except (arrow.ArrowException, OSError, UnicodeError) as error:
        raise blame(None, f"this Parquet file cannot be read: {error}") from None


def _python_values(arrow: Any, column: Any) -> list[Any]:
    """A value that Python cannot hold matters only if its column is chosen."""
    kind = column.type
    if arrow.types.is_duration(kind):
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit]
        return [count and count / per_second for count in column.cast("int64").to_pylist()]
    if getattr(kind, "unit", None) == "ns":  # Python's times have no nanoseconds
        is_dated = arrow.types.is_timestamp(kind)
        coarser = arrow.timestamp("us", kind.tz) if is_dated else arrow.time64("us")
        column = column.cast(coarser, safe=False)

    def or_unreadable(value: Any) -> Any:
        try:
            return value.as_py()
        except (ValueError, OverflowError, KeyError):
            return "out of range"

    try:
        return list(column.to_pylist())
    except (ValueError, OverflowError, KeyError):
        return [*map(or_unreadable, column)]


def records_in(content: IO[bytes], on_damage: Callable[[int], None] | None) -> Records | None:
    """Lines that are no JSON are skipped if there is an `on_damage` to hear of them."""
    start = start_of(content, 4096).removeprefix(codecs.BOM_UTF8)
    if start.startswith(b"PAR1"):
        return _parquet_records
    if b"".join(start.split()).startswith(b'[{"'):
        return _json_list
    is_json = b"".join(_COMMENTS.sub(b"", start, 1).split()).startswith(b'{"')
    return partial(_json_lines, on_damage=on_damage) if is_json else None


def _cells(record: Any, prefix: str, arrays: Collection[str]) -> Iterator[tuple[str, Any]]:
    for key, value in record.items() if isinstance(record, dict) else enumerate(record):
        name = f"{prefix}{key}"
        if isinstance(value, list) and name in arrays:
            yield name, json.dumps(value, default=str)
        elif isinstance(value, dict | list):
            is_envelope = name in ENVELOPES and isinstance(value, dict)
            yield from _cells(value, "" if is_envelope else name + ".", arrays)
        else:
            yield name, " ".join(value.splitlines()) if isinstance(value, str) else value


def _column_names(rows: Iterator[Iterator[tuple[str, Any]]], blame: Blame) -> dict[str, None]:
    names, filled, records = dict[str, None](), 0, 0
    for cells in rows:
        before = filled
        for name, _ in cells:
            names[name], filled = None, filled + 1
            if len(name) > MOST_NAME_LENGTH:
                raise blame(None, f"a key is longer than {MOST_NAME_LENGTH} characters, the limit")
            if len(names) > MOST_COLUMNS:
                raise blame(None, f"it has more than {MOST_COLUMNS:,} keys, the limit")
        records += filled > before
        if len(names) > MOST_RARE_KEYS and filled < LEAST_FILLED * len(names) * records:
            raise blame(
                None,
                f"it has more than {MOST_RARE_KEYS:,} keys that few records share, the limit; "
                f"the last is {[*names][-1]!r:.60}. Keep times and serial numbers out of the keys",
            )
    return names


def as_csv(
    content: IO[bytes], records: Records, arrays: Collection[str], blame: Blame
) -> IO[bytes]:
    """Lists become columns, but for the named `arrays`, which stay in one cell."""
    unpacking = Unpacking(content, blame)
    try:
        names = _column_names((_cells(r, "", arrays) for r in records(content, blame)), blame)
    except RecursionError:
        raise blame(None, "its records nest too deeply") from None
    text = io.TextIOWrapper(tempfile.TemporaryFile(), "utf-8", "replace", "")  # noqa: SIM115
    out = csv.DictWriter(text, names, lineterminator="\n")
    out.writeheader()
    for record in records(content, blame):
        unpacking.count(out.writerow(dict(_cells(record, "", arrays))))
    return text.detach()
