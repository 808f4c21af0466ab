"""Puts together the cells that a separator has cut in two."""

import re
from collections.abc import Callable, Sequence
from itertools import groupby

from edgeisvd.tables.formats.source import Source
from edgeisvd.tables.layouts.header import Header, used_width
from edgeisvd.tables.table import ReadOptions
from edgeisvd.tables.values.times import looks_like_clock, looks_like_date

# Returns a row's cells as they were meant, or None if that cannot be told.
Rejoin = Callable[[list[str]], list[str] | None]

WHOLE = re.compile(r"\s*[-+]?\d+")
DECIMALS = re.compile(r"\d+([eE][-+]?\d+)?\s*")
UNCLEAR = (
    "the comma seems to be both the separator and the decimal mark, and it cannot be told here "
    "which is which; export with semicolons, or try --decimal , and --skip-bad-lines"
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
    if not header.names or any(
        re.fullmatch(r"\s*[-+]?\d*[.,]\d+.*", c) and not looks_like_date(c)
        for c in rows[0] + rows[-1]
    ):
        return None
    surplus = header.usual_length - len(header.names)
    by_column = list(zip(*rows, strict=True))
    fractions = [i for i in range(1, len(by_column)) if _are_decimals(*by_column[i - 1 : i + 1])]
    all_pair_up = surplus > 0 and all(len(_pairs(cells) or ()) == surplus for cells in rows)
    is_shifted = max(map(used_width, rows)) > len(header.names)
    is_evident = len(fractions) >= (1 if is_shifted else 2)
    if surplus < 1 or not (is_evident or options.decimal == ","):
        if all_pair_up and is_shifted:
            raise source.error(header.first_line, UNCLEAR)
        if (all_pair_up and surplus > 1) or (len(fractions) > 1 and _has_leading_zeros(rows)):
            told = "if its commas are decimal marks too, the numbers are misread; see --decimal"
            options.note(str(source.error(header.first_line, told)))
        return None
    usual = _pairs(rows[0]) if all_pair_up else fractions if len(fractions) == surplus else None
    if usual is None:
        if options.decimal == "," and not (is_evident or is_shifted):
            return None
        raise source.error(header.first_line, UNCLEAR)
    told = "the comma is read as both the separator and the decimal mark; see --decimal"
    options.note(str(source.error(header.first_line, told)))

    def rejoin(cells: list[str]) -> list[str] | None:
        more = len(cells) - len(header.names)
        fits = more == surplus and all(_is_pair(*cells[i - 1 : i + 1]) for i in usual)
        if len(places := usual if fits else _pairs(cells) or ()) != more:
            return None if any(map(WHOLE.fullmatch, cells)) else cells
        cells = list(cells)
        for i in reversed(places):
            cells[i - 1 : i + 1] = [f"{cells[i - 1]},{cells[i]}"]
        return cells

    return rejoin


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
    has_zeros = max(map(len, decimals)) == 1 or _has_leading_zeros([decimals])
    return len(starts) >= 9 and has_zeros and all(map(_is_pair, wholes, decimals))


def _has_leading_zeros(rows: Sequence[Sequence[str]]) -> bool:
    return any(re.fullmatch(r"0\d+", cell) for cells in rows for cell in cells)
