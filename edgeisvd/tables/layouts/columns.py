"""Picks columns by name, pattern or number."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from edgeisvd._text import listing
from edgeisvd.errors import nearest
from edgeisvd.tables.table import Blame, ReadOptions

_NEEDLESS_GAP = re.compile(r"(?<!\d)[ _]+|[ _]+(?!\d)")
_NOT_BARE = re.compile(r"[\[(].*|[\W_]")
NUMBERS = re.compile(r"(\d+)(?:\s*-\s*(\d+))?")


@dataclass(frozen=True)
class WantedColumns:
    """Groups of columns: a model's own names if `exact`, and otherwise what a user typed."""

    groups: Sequence[Sequence[str]]
    exact: bool

    @property
    def flat(self) -> list[str]:
        return [name for group in self.groups for name in group]


def tidy(name: str) -> str:
    if name.isascii() and name[:1] != "'":
        return " ".join(name.split())
    name = name.encode(errors="surrogateescape").decode(errors="replace")  # from an ASCII locale
    name = re.sub(r"^'(?=[-=+@])", "", name)  # a guard against spreadsheets' formulas
    return " ".join(unicodedata.normalize("NFC", name).replace("\u200b", "").split())


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def squeezed(name: str) -> str:
    """Drop spaces and underscores, but not between digits: T1_1 is not T11."""
    return _NEEDLESS_GAP.sub("", folded(name))


def bare(name: str) -> str:
    """Keep only the letters and digits before any bracket."""
    return _NOT_BARE.sub("", folded(name))


class ColumnNames:
    """Columns without a name are col1, col2, ...; those that share one get #1, #2, ... after it."""

    def __init__(self, header: Sequence[str], advice: str = "") -> None:
        """`advice` ends the message for a name that is like none of them."""
        self.advice = advice
        self._given = [tidy(name) for name in header]
        times, seen = Counter(self._given), Counter[str]()
        self.names: list[str] = []
        for number, name in enumerate(self._given, 1):
            seen[name] += 1
            numbered = f"{name}#{seen[name]}" if times[name] > 1 else name
            self.names.append(numbered if name else f"col{number}")
        self._exactly = {name: i for i, name in enumerate(self.names)}
        self._loosely: dict[str, list[int]] = {}
        for i, both in enumerate(zip(self.names, self._given, strict=True)):
            for name in {*map(squeezed, set(both))}:
                self._loosely.setdefault(name, []).append(i)

    def called(self, name: str) -> list[int]:
        return (
            [self._exactly[name]]
            if name in self._exactly
            else self._loosely.get(squeezed(name), [])
        )

    def like(self, pattern: str) -> list[int]:
        """Only * and ? are special, since brackets often hold units."""
        if "*" not in pattern and "?" not in pattern:
            return []
        form = re.compile(re.escape(folded(pattern)).replace(r"\*", ".*").replace(r"\?", "."))
        return [i for i, name in enumerate(self.names) if form.fullmatch(folded(name))]

    def find(
        self, selector: str, exact: bool, blame: Blame, spare: Sequence[int] = ()
    ) -> list[int]:
        """`spare` columns, such as the time, are passed over by patterns."""
        found = self.called(selector)
        if len(found) > 1:
            choices = listing([repr(self.names[i]) for i in found])
            raise blame(None, f"more than one column is named {selector!r}; they go by {choices}")
        if not found and not exact:
            found = sorted(set(self.like(selector)).difference(spare))
            if numbers := NUMBERS.fullmatch(selector.strip()):
                first, last = int(numbers[1]), int(numbers[2] or numbers[1])
                if not 1 <= first <= last <= len(self.names):
                    raise blame(
                        None, f"there are {len(self.names)} columns, so no {selector}{self.advice}"
                    )
                found = list(range(first - 1, last))
        if not found:
            hint = (
                nearest(selector, self.names) or f"; it has {listing(self.names, 12)}{self.advice}"
            )
            raise blame(None, f"there is no column {selector!r}{hint}")
        return found

    def asked_for(self, selector: str, exact: bool) -> list[int]:
        """Return the columns that a name or a number picks, or none."""
        if (
            (found := self.called(selector))
            or exact
            or not (span := NUMBERS.fullmatch(selector.strip()))
        ):
            return found
        last = int(span[2] or span[1])
        return list(range(max(int(span[1]) - 1, 0), last)) if last <= len(self.names) else []

    def select(
        self, wanted: WantedColumns, blame: Blame, spare: Sequence[int] = ()
    ) -> list[list[int]]:
        uses = Counter(wanted.flat if wanted.exact else [])

        def columns_of(side: int, name: str) -> list[int]:
            # Columns of one name go to their groups in turn, as `record` and evidence write them.
            if len(namesakes := self.called(name)) == uses[name] > 1:
                return [namesakes[sum(name in group for group in wanted.groups[:side])]]
            return self.find(name, wanted.exact, blame, spare)

        groups = [
            [i for name in group for i in columns_of(side, name)]
            for side, group in enumerate(wanted.groups)
        ]
        if wanted.exact:
            return groups
        groups = [list(dict.fromkeys(group)) for group in groups]
        if shared := [i for i, count in Counter(i for g in groups for i in g).items() if count > 1]:
            raise blame(
                None, f"{listing([self.names[i] for i in shared])} cannot be in both x and y"
            )
        return groups

    def tags(self, options: ReadOptions, sensors: list[list[str]], blame: Blame) -> dict[str, int]:
        """Return the columns of the tags that are no sensors. One of two files may lack some."""
        return {
            name: self.find(name, True, blame)[0]
            for name in options.tags
            if not any(name in group for group in sensors)
            and (self.called(name) or not options.is_one_of_two)
        }

    def numbers_and_texts(
        self, chosen: list[int], texts: Collection[str]
    ) -> tuple[list[list[int]], dict[str, int]]:
        """Split the chosen columns into one group of sensors, and tags."""
        tags = {self.names[i]: i for i in chosen if self.names[i] in texts}
        return [[i for i in chosen if self.names[i] not in texts]], tags

    def names_for(self, wanted: WantedColumns, groups: list[list[int]]) -> list[list[str]]:
        if wanted.exact:
            return [list(group) for group in wanted.groups]
        return [[self.names[i] for i in group] for group in groups]
