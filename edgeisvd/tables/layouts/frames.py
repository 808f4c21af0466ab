"""Features from a table's waveforms and maps: a column for each value, or a list in one cell."""

import json
import re
from collections.abc import Sequence
from itertools import chain

import numpy as np

from edgeisvd.errors import InputError
from edgeisvd.features.definitions import Feature
from edgeisvd.features.frames import as_floats
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.rows.missing import MissingValues
from edgeisvd.tables.layouts.columns import ColumnNames, WantedColumns, folded
from edgeisvd.tables.layouts.layout import Layout
from edgeisvd.tables.table import ReadOptions, Table
from edgeisvd.tables.values.numbers import MISSING_WORDS, NumberColumns

_NO_NUMBER = re.compile(r"\b(?:nan|none|inf)\b", re.IGNORECASE)


def _value_columns(name: str, columns: ColumnNames) -> list[int]:
    """vib.0, vib_1, vib[2] or image.3.4, in the order of their numbers."""
    form = re.compile(re.escape(folded(name)) + r"([\W_]*\d[\d\W_]*)")
    found = {
        i: m[1] for i, column in enumerate(columns.names) if (m := form.fullmatch(folded(column)))
    }
    return sorted(found, key=lambda i: [*map(int, re.findall(r"\d+", found[i]))])


class _Array:
    """One array's columns in the file."""

    def __init__(self, name: str, feature: Feature, layout: Layout, options: ReadOptions) -> None:
        self.name, self.feature, self._blame = name, feature, layout.source.error
        self.cells = layout.columns.called(name)[:1] or _value_columns(name, layout.columns)
        self._is_listed = len(self.cells) == 1
        names = [layout.columns.names[i] for i in self.cells]
        self._numbers = NumberColumns(
            names, layout.source.separator, options, self._blame, Table([])
        )
        self._missing = MissingValues(chain(options.missing, *options.missing_by_group))
        self._note, self._frames = options.note, 0
        self._wrong: list[tuple[int, int]] = []  # lines, with their lengths

    def check_columns(self) -> None:
        if not self.cells:
            forms = (
                f"a list in a column {self.name!r}, or columns {self.name}.0, {self.name}.1, ..."
            )
            raise self._blame(None, f"the array {self.name!r} needs {forms}")
        if not self._is_listed and len(self.cells) != self.feature.size:
            told = f"{len(self.cells)} columns, where {self.feature.size} values are declared"
            raise self._blame(None, f"the array {self.name!r} has {told}")

    def features(self, by_column: Sequence[Sequence[str]], lines: Sequence[int]) -> Floats:
        self._frames += len(lines)
        if self._is_listed:
            return self.feature([*map(self._listed, by_column[self.cells[0]], lines)])
        values = self._numbers.read([by_column[i] for i in self.cells], [lines] * len(self.cells))
        return self.feature(np.column_stack(values))

    def _listed(self, cell: str, line: int) -> Floats:
        if cell.strip().lower() not in MISSING_WORDS:
            text = _NO_NUMBER.sub("NaN", cell.strip())
            if "," not in text:  # as NumPy prints it, or with spaces or semicolons alone
                text = str(re.split(r"[\s;]+", text.strip("[] \n"))).replace("'", '"')
            try:
                frame = as_floats(json.loads(text), "its values")
            except (ValueError, RecursionError) as error:
                why = error if isinstance(error, InputError) else "write it as [1.5, 2, ...]"
                raise self._blame(line, f"{self.name!r} is no list of numbers: {why}") from None
            if frame.size == self.feature.size:
                return self._missing.from_array(frame.ravel())
            self._wrong.append((line, frame.size))
        return np.full(self.feature.size, np.nan)

    def finish(self) -> None:
        self._numbers.finish()
        if self._wrong:
            line, size = self._wrong[0]
            told = f"{self.name!r} has {size} values, where {self.feature.size} are declared"
            if 2 * len(self._wrong) > self._frames:
                raise self._blame(line, told)
            self._note(str(self._blame(line, f"{told}; {len(self._wrong):,} such are missing")))


class Frames:
    """`columns` are the file's, and after them the features that the file does not have ready."""

    def __init__(self, layout: Layout, wanted: WantedColumns, options: ReadOptions) -> None:
        in_file, self._arrays = layout.columns, list[_Array]()
        for name, feature in options.features.items():
            names = ColumnNames(feature.names(name))
            asked = [n for n in (*wanted.flat, *options.tags) if names.called(n) or names.like(n)]
            if not asked or any(map(in_file.called, names.names)):
                continue
            array = _Array(name, feature, layout, options)
            if array.cells or any(map(names.called, set(asked).intersection(wanted.flat))):
                array.check_columns()
                self._arrays.append(array)
        added = [n for array in self._arrays for n in array.feature.names(array.name)]
        self.columns = ColumnNames([*in_file.names, *added]) if added else in_file
        self.cells = [i for array in self._arrays for i in array.cells]

    def features(self, by_column: Sequence[Sequence[str]], lines: Sequence[int]) -> Floats:
        """Return the added columns."""
        return np.hstack([array.features(by_column, lines) for array in self._arrays])

    def finish(self) -> None:
        for array in self._arrays:
            array.finish()
