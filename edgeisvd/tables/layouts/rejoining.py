"""Puts together the cells that a separator has cut in two."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby

from edgeisvd.tables.formats.source import Source
from edgeisvd.tables.layouts.header import Header, used_width
from edgeisvd.tables.table import ReadOptions
from edgeisvd.tables.values.times import looks_like_clock, looks_like_date

# Returns a row's cells as they were meant, or None if that cannot be told.
Rejoin = Callable[[list[str]], list[str] | None]

WHOLE = re.compile(r"\s*[-+]?\d+")
DECIMALS = re.compile(r"\d+([eE][-+]?\d+)?\s*")
WITH_DECIMALS = re.compile(r"\s*[-+]?\d*[.,]\d+([eE][-+]?\d+)?\s*")
UNCLEAR = (
    "the comma seems to be both the separator and the decimal mark, and it cannot be told here "
    "which is which; export with semicolons, or see --decimal and --skip-bad-lines"
)


def rejoining(source: Source, header: Header, options: ReadOptions) -> Rejoin | None:
    if source.separator is None:
        return _date_and_clock(header)
    if source.separator == "," and not source.is_converted and options.decimal != ".":
        return _decimal_commas(source, header, options)
    return None


def _date_and_clock(header: Header) -> Rejoin | None:
    """In a file that is split at white space, the clock falls apart from its date."""
    row = header.sample[0]
    for i in range(1, len(row)) if len(header.names) == len(row) - 1 else ():
        if looks_like_date(row[i - 1]) and looks_like_clock(row[i]):
            break
    else:
        return None
    return lambda cells: [*cells[: i - 1], " ".join(cells[i - 1 : i + 1]), *cells[i + 1 :]]


def _decimal_commas(source: Source, header: Header, options: ReadOptions) -> Rejoin | None:
    """A program that writes 12,05 between commas gives each number two cells."""
    rows = [cells for cells in header.sample if len(cells) == header.usual_length]
    surplus, is_asked = header.usual_length - len(header.names), options.decimal == ","
    if not header.names or (surplus < 1 and any(map(WITH_DECIMALS.fullmatch, rows[0] + rows[-1]))):
        return None
    by_column = list(zip(*rows, strict=True))
    decimals = [i for i in range(1, len(by_column)) if _are_decimals(*by_column[i - 1 : i + 1])]
    padded = [i for i in decimals if _has_zeros(by_column[i]) and not _has_zeros(by_column[i - 1])]
    pairs = _pairs(rows[0]) if all(_pairs(cells) == _pairs(rows[0]) for cells in rows) else None
    overflows = max(map(used_width, rows)) > len(header.names)
    # The cells may just fill the header's empty columns, and then no row is too long.
    usual = next((p for p in (pairs, decimals) if p and len(p) == surplus), None)
    if usual is None and is_asked and len(padded) > max(surplus, 0):
        usual = pairs if pairs and {*padded} <= {*pairs} else decimals
    is_evident = len(padded) > 1 or (surplus > 0 and len(decimals) > 1 - overflows)
    if usual and (is_evident or is_asked):
        told = "the comma is read as both the separator and the decimal mark; see --decimal"
        options.note(str(source.error(header.first_line, told)))
        return partial(_with_decimals, usual, header.usual_length, len(header.names))
    if is_evident or (usual and overflows):
        raise source.error(header.first_line, UNCLEAR)
    if (usual and surplus > 1) or (padded and surplus > 0):
        told = "if its commas are decimal marks too, the numbers are misread; see --decimal"
        options.note(str(source.error(header.first_line, told)))
    return None


def _with_decimals(usual: list[int], length: int, width: int, cells: list[str]) -> list[str] | None:
    """`usual` are the places of the decimals in a row of the usual length."""
    places = usual
    if len(cells) != length or not all(_is_pair(*cells[i - 1 : i + 1]) for i in usual):
        places = _pairs(cells) or []
        if len(cells) - len(places) != length - len(usual):
            return None if any(map(WHOLE.fullmatch, cells)) else cells
    cells = list(cells)
    for i in reversed(places):
        cells[i - 1 : i + 1] = [f"{cells[i - 1]},{cells[i]}"]
    return cells + [""] * (width - len(cells))


def _is_pair(whole: str, decimals: str) -> bool:
    return bool(WHOLE.fullmatch(whole) and DECIMALS.fullmatch(decimals))


def _pairs(cells: list[str]) -> list[int] | None:
    """Return where the decimals are, if every run of whole numbers falls into pairs."""
    places: list[int] = []
    runs = groupby(
        range(len(cells)), lambda i: bool(WHOLE.fullmatch(cells[i]) or DECIMALS.fullmatch(cells[i]))
    )
    for run in (list(run) for is_whole, run in runs if is_whole):
        if len(run) > 1 and (
            len(run) % 2 or not all(_is_pair(cells[i - 1], cells[i]) for i in run[1::2])
        ):
            return None
        places += run[1::2]
    return places


def _are_decimals(wholes: tuple[str, ...], decimals: tuple[str, ...]) -> bool:
    """Decimals start with any digit, and with 0 as often as with another."""
    starts = {cell[:1] for cell in decimals}
    has_zeros = max(map(len, decimals)) == 1 or _has_zeros(decimals)
    return len(starts) >= 9 and has_zeros and all(map(_is_pair, wholes, decimals))


def _has_zeros(cells: Sequence[str]) -> bool:
    return any(re.fullmatch(r"0\d+", cell) for cell in cells)
