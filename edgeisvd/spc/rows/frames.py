"""Takes callers' rows by name wherever they have names: pandas, polars, Arrow and dicts."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from edgeisvd._native.core import as_floats
from edgeisvd._text import listing
from edgeisvd.errors import InputError, nearest
from edgeisvd.spc.arrays import Floats, default_names

Names = Sequence[str]


def _keys(table: Any) -> list[Any] | None:
    if isinstance(table, np.ndarray):
        return table.dtype.names and list(table.dtype.names)
    if isinstance(table, Mapping):
        return list(table)
    if isinstance(table, list | tuple):
        records = table and isinstance(table[0], Mapping)
        return list({key: None for row in table for key in row}) if records else None
    if hasattr(table, "collect") and not hasattr(table, "shape"):
        raise InputError("a lazy frame holds no rows yet; pass its collect()")
    keys = getattr(table, "column_names", None) if hasattr(table, "num_rows") else None
    keys = keys or getattr(table, "columns", None)
    return None if keys is None else list(keys)


def column_names(table: Any) -> list[str] | None:
    keys = _keys(table)
    return None if keys is None else [*map(str, keys)]


def _series_name(table: Any) -> str | None:
    name = getattr(table, "name", None) if len(getattr(table, "shape", ())) == 1 else None
    return name if isinstance(name, str) and name else None


def own_names(table: Any) -> list[str] | None:
    """The names that a history gives its sensors."""
    return [name] if (name := _series_name(table)) else column_names(table)


def column(table: Any, position: int) -> Any:
    return _columns(table, [position])[0]


def _columns(table: Any, positions: Sequence[int]) -> list[Any]:
    if hasattr(table, "iloc"):
        return [table.iloc[:, i] for i in positions]
    keys = _keys(table) or []
    if isinstance(table, list | tuple):
        if not all(isinstance(row, Mapping) for row in table):
            raise InputError("if the first row is a dict, all must be")
        return [[row.get(keys[i]) for row in table] for i in positions]
    return [table[keys[i]] for i in positions]


def _positions(found: Names, side: str, names: Names | None, others: Names) -> list[int]:
    """A model that was fitted without names takes any columns, in their order."""
    if names is None or list(found) == list(names):
        return list(range(len(found)))
    places, times = {name: i for i, name in enumerate(found)}, Counter(found)
    if repeated := [name for name in names if times[name] > 1]:
        raise InputError(f"{side} has more than one column named {listing(repeated)}")
    if not (absent := [name for name in names if name not in places]):
        return [places[name] for name in names]
    if others and places.keys() >= set(others):
        raise InputError(f"{side} has no column {listing(absent)}; are x and y swapped?")
    if list(names) == default_names(side, len(names)):
        return list(range(len(found)))
    hint = nearest(absent[0], places.keys() - set(names))
    raise InputError(f"{side} has no column {listing(absent)}{hint}")


def _numbers(values: Any, what: str) -> Floats:
    if hasattr(values, "isna") and values.dtype.kind not in "mM":  # pandas' own missing values
        values = values.astype(object).where(~values.isna(), None)
    elif isinstance(values, list):
        values = [None if type(value).__name__ == "NAType" else value for value in values]
    return as_floats(values, what)


def _named_values(table: Any, found: Names, positions: list[int], side: str) -> Floats:
    if hasattr(table, "iloc"):
        chosen = table if positions == list(range(len(found))) else table.iloc[:, positions]
        if all(kind.kind in "fiub" for kind in chosen.dtypes):
            return as_floats(chosen.to_numpy(dtype=np.float64, na_value=np.nan), side)
    columns = [
        _numbers(values, f"{side} column {found[i]!r}")
        for i, values in zip(positions, _columns(table, positions), strict=True)
    ]
    if not columns or any(
        column.ndim > 1 or column.shape != columns[0].shape for column in columns
    ):
        raise InputError(f"{side} must have columns of one length, with one number in each row")
    return np.column_stack(columns)


def as_rows(table: Any, side: str, names: Names | None = None, others: Names = ()) -> Floats:
    """Return (rows, sensors) doubles, picked by `names`. `others` are the other side's."""
    if names and (name := _series_name(table)) and name in others and name not in names:
        raise InputError(f"{side} is the series {name!r}; are x and y swapped?")
    try:
        if (found := column_names(table)) is not None:
            rows = _named_values(table, found, _positions(found, side, names, others), side)
        else:
            rows = _numbers(table, side) if hasattr(table, "isna") else as_floats(table, side)
    except ValueError as error:
        raise InputError(str(error)) from None
    if rows.ndim == 1 and (names is None or len(names) == 1 or not rows.size):
        rows = rows.reshape(-1, len(names) if names else 1)
    if rows.ndim != 2 or not rows.shape[1] or (names and rows.shape[1] != len(names)):
        width = len(names) if names else "sensors"
        raise InputError(f"{side} must have the shape (rows, {width}), not {rows.shape}")
    return rows


def one_row(row: Any, side: str, names: Names, others: Names) -> Any:
    """Return a table of that one row, with its names if it has any."""
    if hasattr(row, "iloc") and row.ndim == 1:
        return [dict(row.items())] if row.index.is_unique else row.to_frame().T
    if isinstance(row, Mapping) and not any(np.ndim(value) for value in row.values()):
        return [row]
    # A named tuple cannot hold every name, so its fields count only if they are a side's.
    fields = set(getattr(row, "_fields", ()))
    if fields >= set(names) or fields >= set(others):
        return [row._asdict()]
    if isinstance(row, np.void):
        return np.array([row])
    try:
        return row if _keys(row) is not None else np.atleast_2d(as_floats(row, side))
    except ValueError as error:
        raise InputError(str(error)) from None


def check_indexes(x: Any, y: Any) -> None:
    """Rows pair by position, which two pandas indexes of the same length may contradict."""
    if not (hasattr(x, "iloc") and hasattr(y, "iloc")) or x.index.equals(y.index):
        return
    shared = x.index.isin(y.index)
    if shared.all() and y.index.isin(x.index).all():
        raise InputError(
            "x and y have the same index in different orders; line them up with y.loc[x.index]"
        )
    if shared.any():
        warnings.warn("the indexes of x and y differ; rows are paired by position", stacklevel=3)
