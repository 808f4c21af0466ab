"""Turns files of records, JSON Lines and Parquet, into CSV for the one reader of tables."""

import csv
import io
import json
import tempfile
from collections.abc import Callable, Collection, Iterator
from typing import IO, Any

from edgeisvd.errors import import_extra
from edgeisvd.tables.formats.containers import start_of
from edgeisvd.tables.table import Blame

Records = Callable[[IO[bytes], Blame], Iterator[dict[str, Any]]]

ENVELOPES = ("values", "fields")  # of logged messages; their readings go by their own names


def _json_records(content: IO[bytes], blame: Blame) -> Iterator[dict[str, Any]]:
    """An empty line gives an empty record, so that the lines keep their numbers."""
    is_list = start_of(content, 100).lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"[")
    for number, line in enumerate([content.read()] if is_list else content, 1):
        try:
            parsed = json.loads(line) if line.strip() else {}
        except (ValueError, RecursionError) as error:
            raise blame(None if is_list else number, f"this is not JSON: {error}") from None
        for record in parsed if is_list else [parsed]:
            if not isinstance(record, dict):
                raise blame(number, f"{record!r:.60} is no JSON object")
            yield record


def _parquet_records(content: IO[bytes], blame: Blame) -> Iterator[dict[str, Any]]:
    arrow, parquet = (import_extra(name, "parquet") for name in ("pyarrow", "pyarrow.parquet"))

    def values(column: Any) -> list[Any]:
        if arrow.types.is_timestamp(column.type):  # Python's times have no nanoseconds
            column = column.cast(arrow.timestamp("us", column.type.tz), safe=False)
        return list(column.to_pylist())

    try:
        for batch in parquet.ParquetFile(content).iter_batches(1000):
            names = [name.replace("__index_level_0__", "") for name in batch.schema.names]
            for row in zip(*map(values, batch.columns), strict=True):
                yield dict(zip(names, row, strict=True))
    except (arrow.ArrowException, OSError) as error:
        raise blame(None, f"this Parquet file cannot be read: {error}") from None


def records_in(content: IO[bytes]) -> Records | None:
    start = start_of(content, 100)
    if start.startswith(b"PAR1"):
        return _parquet_records
    squeezed = b"".join(start.removeprefix(b"\xef\xbb\xbf").split())
    return _json_records if squeezed.startswith((b'{"', b'[{"')) else None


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


def as_csv(
    content: IO[bytes], records: Records, arrays: Collection[str], blame: Blame
) -> IO[bytes]:
    """Lists become columns, but for the named `arrays`, which stay in one cell."""
    try:
        names = {
            name: None
            for record in records(content, blame)
            for name, _ in _cells(record, "", arrays)
        }
    except RecursionError:
        raise blame(None, "its records nest too deeply") from None
    text = io.TextIOWrapper(tempfile.TemporaryFile(), "utf-8", "replace", "")  # noqa: SIM115
    out = csv.DictWriter(text, names, lineterminator="\n")
    out.writeheader()
    out.writerows(dict(_cells(record, "", arrays)) for record in records(content, blame))
    return text.detach()
