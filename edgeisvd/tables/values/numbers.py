"""Numbers as people write them: either decimal mark, grouped thousands, words for "missing"."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from edgeisvd._text import listing
from edgeisvd._values import LARGEST_VALUE, LONGEST_TEXT, SWITCH_WORDS, reading
from edgeisvd.errors import InputError
from edgeisvd.ingest.units import split_unit
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.rows.missing import MissingValues
from edgeisvd.tables.table import TEXT_CODE, Blame, ReadOptions, Table
from edgeisvd.tables.values.markers import MarkerSearch

MISSING_WORDS = frozenset(
    "|-|--|---|?|.|\u2013|\u2014|nan|-nan|na|n/a|n.a.|none|null|nil|<na>|\\n|missing|bad|bad input"
    "|bad value|error|err|unknown|unavailable|no data|i/o timeout|comm fail|scan off|shutdown"
    "|pt created|calc failed|not connect|inf|-inf|+inf|#n/a|#na|#nv|#value!|#wert!|#div/0!|#num!"
    "|#ref!|#null!|#name?|1.#qnan|-1.#ind|infinity|-infinity".split("|")
)

NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,'\u2019\u00a0\u202f]*([eE][-+]?\d+)?")
PLAIN_NUMBER = re.compile(r"\s*[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?\s*")
EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}([{group}' ]\d{{2,3}})*[{group}' ]\d{{3}})"
        rf"([{mark}]\d*)?(e[-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'", "\u00a0": " ", "\u202f": " "})
TYPOGRAPHY |= {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}  # full-width forms
ACCOUNTANTS_MINUS = re.compile(r"\((\d[\d.,' ]*)\)|(\d[\d.,' ]*)-")
SPACED_SIGN = re.compile(r"([-+]) +(\d.*)")
FAULT_CODE = re.compile(r"#.*|[a-z]+[-_ ]?\d+")  # such as "#-1" or "E07"
MOST_WORDS = 0.25  # of a column; with more, it is no column of numbers


def has_unit(cell: str, usual_only: bool = False) -> bool:
    return split_unit(cell, usual_only) is not None


def looks_like_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell.strip()) or NUMBER.fullmatch(_plain(cell)))


def _plain(cell: str) -> str:
    text = cell.translate(TYPOGRAPHY).strip().lstrip("'").lower()
    if signed := SPACED_SIGN.fullmatch(text):
        return signed[1] + signed[2]
    negative = ACCOUNTANTS_MINUS.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text


def _without_unit(cell: str) -> str:
    found = split_unit(cell)
    return found[0] if found else cell


def _has_marks(cells: Sequence[str]) -> bool:
    text = "".join(cells)
    return "." in text or "," in text or not text.isascii()


def _evident_mark(cells: Sequence[str]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in map(_plain, map(_without_unit, dict.fromkeys(cells))):
        marks = [mark for mark, form in WRITTEN_WITH.items() if form.fullmatch(cell)]
        if len(marks) == 1 and cell != marks[0]:
            return marks[0]
    return None


class TextColumns(InputError):
    """These columns hold too many words to be sensors."""

    def __init__(self, problem: str, names: list[str]) -> None:
        super().__init__(problem)
        self.names = names


class NumberColumns:
    """Reads columns block by block. Each keeps the decimal mark that it first shows."""

    def __init__(
        self,
        names: list[str],
        separator: str | None,
        options: ReadOptions,
        blame: Blame,
        table: Table,
        groups: Sequence[int] = (),
    ) -> None:
        """The last names are the table's tags, whose texts are given codes.

        groups: which of the table's groups each sensor is in, unless the names are all of theirs.
        """
        self.first_tag, self._texts = len(names) - len(table.tags), table.texts
        self._codes: dict[str, float] = {}
        self._names, self._separator, self._blame = names, separator, blame
        self._marks = [options.decimal] * len(names)
        groups = groups or [number for number, group in enumerate(table.groups) for _ in group]
        # A tag, or a part of a frame, may be of any group.
        by_group = [*options.missing_by_group, *[()] * len(table.groups)][: len(table.groups)]
        by_group.append([value for values in options.missing_by_group for value in values])
        missing = [MissingValues([*options.missing, *values]) for values in by_group]
        words = [{*map(_plain, of_group.words)} for of_group in missing]
        groups = [*groups, *[-1] * len(names)][: len(names)]
        self._missing, self._words = [missing[g] for g in groups], [words[g] for g in groups]
        self._markers = MarkerSearch(names, options, blame)
        self._note, self._skips_bad = options.note, options.skip_bad_lines or options.every_column
        self._units: dict[int, str] = {}
        self._lengths = [0] * len(names)
        self._odd_words: dict[int, Counter[str]] = {}
        self._first_words: dict[int, InputError] = {}

    def read(
        self, columns: Sequence[Sequence[str]], lines: Sequence[Sequence[int]]
    ) -> list[Floats]:
        for i, cells in enumerate(columns):
            if not self._marks[i] and _has_marks(cells):
                self._marks[i] = _evident_mark(cells)
        return [self._column(i, cells, lines[i]) for i, cells in enumerate(columns)]

    @property
    def common_mark(self) -> str | None:
        """The decimal mark of every plain number from here on, if one is certain."""
        evident = set(filter(None, self._marks)) or set("." * (self._separator != ";"))
        return evident.pop() if len(evident) == 1 else None

    def complete(
        self,
        values: Floats,
        odd: dict[int, dict[int, str]],
        tags: list[list[str]],
        evident: list[bool],
        lines: Sequence[int],
    ) -> bool:
        """Do in place what `read` would, for a block whose plain numbers have been read.

        odd: the other cells, by column and row. evident: which columns show the common mark.
        Return False, having done nothing, if the block could change that mark.
        """
        mark, others = self.common_mark or ".", dict(enumerate(tags, self.first_tag))
        for i, cells in [*((i, [*cells.values()]) for i, cells in odd.items()), *others.items()]:
            if not self._marks[i] and _has_marks(cells) and (i in odd or _evident_mark(cells)):
                return False
        self._marks[: len(evident)] = [
            settled or (mark if shown else None)
            for settled, shown in zip(self._marks, evident, strict=False)
        ]
        for i in range(self.first_tag):
            for row, cell in odd.get(i, {}).items():
                values[row, i] = self._cell(i, mark, cell, lines[row])
            self._lengths[i] += len(lines)
        numbers = values[:, : self.first_tag]
        if (
            not -LARGEST_VALUE
            < np.fmin.reduce(numbers, None)
            <= np.fmax.reduce(numbers, None)
            < LARGEST_VALUE
        ):
            numbers[~(np.abs(numbers) < LARGEST_VALUE)] = np.nan
        for i, missing in enumerate(self._missing[: self.first_tag]):
            if missing.numbers:
                numbers[:, i] = missing.from_array(numbers[:, i])
        self._markers.in_block(numbers, lines)
        for i, cells in others.items():
            values[:, i] = self._tag_column(i, self._marks[i] or ".", cells)
        return True

    def finish(self) -> None:
        """Say what was assumed, and refuse a column whose words are too many to be its gaps."""
        texts = [i for i, w in self._odd_words.items() if w.total() > MOST_WORDS * self._lengths[i]]
        if texts:
            raise TextColumns(str(self._first_words[texts[0]]), [self._names[i] for i in texts])
        if self._odd_words:
            words = sum(self._odd_words.values(), Counter[str]())
            told = listing([f"{word!r:.40} ({n:,})" for word, n in words.most_common()], 10)
            names = listing([self._names[i] for i in self._odd_words])
            self._note(str(self._blame(None, f"read as missing values in {names}: {told}")))
        if self._units:
            told = listing([f"{self._names[i]} in {unit}" for i, unit in self._units.items()], 10)
            self._note(str(self._blame(None, f"took the units off the numbers: {told}")))

    def _column(self, i: int, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        if i >= self.first_tag:
            return self._tag_column(i, self._marks[i] or ".", cells)
        self._lengths[i] += len(cells)
        mark, text = self._marks[i] or self._borrowed_mark(i, cells, lines), "\0".join(cells)
        try:
            if "_" in text or (mark == "," and "." in text):
                raise ValueError
            plain = text.replace(",", ".").split("\0") if mark == "," else cells
            values = np.fromiter(map(float, plain), np.float64, len(cells))
        except ValueError:
            values = np.array(
                [
                    self._cell(i, mark, *cell_and_line)
                    for cell_and_line in zip(cells, lines, strict=True)
                ]
            )
        values[~(np.abs(values) < LARGEST_VALUE)] = np.nan
        values = self._missing[i].from_array(values)
        self._markers.in_column(i, values, lines)
        return values

    def _borrowed_mark(self, i: int, cells: Sequence[str], lines: Sequence[int]) -> str:
        """Decide for a column of whole numbers and forms such as 1,234 from the other columns."""
        if not _has_marks(cells):
            return "."
        evident = {mark for mark in self._marks if mark}
        if len(evident) == 1:
            return evident.pop()
        whole = any(_plain(cell).lstrip("-").isdecimal() for cell in cells)
        for cell, line in zip(cells, lines, strict=True):
            if EITHER_WAY.fullmatch(_plain(_without_unit(cell))) and (
                "," in cell or (whole and self._separator == ";")
            ):
                raise self._blame(
                    line,
                    f"{cell.strip()!r} in {self._names[i]!r} could hold decimals or thousands; "
                    "say which mark is the decimal one with --decimal",
                )
        return "."

    def _cell(self, i: int, mark: str, cell: str, line: int) -> float:
        text = _plain(cell)
        if text in MISSING_WORDS or text in self._words[i]:
            return math.nan
        if text in SWITCH_WORDS:
            return SWITCH_WORDS[text]
        if WRITTEN_WITH[mark].fullmatch(text):
            try:
                return float(re.sub(f"[^-+e\\d{mark}]", "", text).replace(",", "."))
            except ValueError:
                pass
        if found := split_unit(cell):
            number, unit = found
            if (usual := self._units.setdefault(i, unit)) == unit:
                return self._cell(i, mark, number, line)
            if not self._skips_bad:
                told = f"{self._names[i]!r} is in {unit} here, and was in {usual}"
                raise self._blame(line, f"{told}; export plain numbers, or see --skip-bad-lines")
        if i in self._first_words and self._skips_bad:
            return self._word(i, cell)
        advice = (
            f"the column's decimal mark is {mark!r}; see --decimal, or --skip-bad-lines"
            if looks_like_number(cell)
            else "if it means 'no value', name it with --missing; see also --skip-bad-lines"
        )
        error = self._blame(
            line, f"{cell.strip()!r:.60} in {self._names[i]!r} is no number; {advice}"
        )
        # A historian's state, such as "Scan Timeout", or a logger's "+++++". Not a mangled number.
        is_mangled = re.match(r"[-+.,]*\d", text) or (
            re.search(r"\d", text) and not re.search("[a-z]{3}", text)
        )
        if is_mangled and not (self._skips_bad or FAULT_CODE.fullmatch(text)):
            raise error
        self._first_words.setdefault(i, error)
        return self._word(i, cell)

    def _word(self, i: int, cell: str) -> float:
        words = self._odd_words.setdefault(i, Counter())
        words[cell.strip() if len(words) < 100 else "others"] += 1
        return math.nan

    def _tag_column(self, i: int, mark: str, cells: Sequence[str]) -> Floats:
        """Words such as "Shutdown" or "Error" are states here, and no missing values."""
        values = {}
        for cell in dict.fromkeys(cells):
            text = re.sub(r"^'(?=[-=+@])", "", cell.strip())[:LONGEST_TEXT]  # as `record` guards it
            if reading(text) is not None and not looks_like_number(text):
                values[cell] = reading(text)
            elif WRITTEN_WITH[mark].fullmatch(_plain(cell)) and looks_like_number(text):
                values[cell] = self._cell(i, mark, cell, 0)
            elif _plain(cell) in self._words[i] or text.startswith("#"):
                values[cell] = math.nan
            else:
                if text not in self._codes:
                    self._texts.append(text)
                    self._codes[text] = TEXT_CODE * len(self._texts)
                values[cell] = self._codes[text]
        found = np.array([values[cell] for cell in cells], np.float64)
        return self._missing[i].from_array(np.where(np.isinf(found), np.nan, found))
