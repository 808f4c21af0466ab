"""Rows are taken by name from whatever has names."""

from collections import namedtuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import plant

import edgeisvd
from edgeisvd import InputError

X, Y = plant.X_NAMES, plant.Y_NAMES
MODEL = edgeisvd.load(plant.MODEL)
ROWS = plant.rows((40, 1.0))
ROWS[0][3, 1] = np.nan
SCORES = MODEL.monitor().update_many(*ROWS).score


def frames():
    """Backwards, and with a column of text."""
    return [
        pd.DataFrame(rows, columns=names)[names[::-1]].assign(note="text")
        for rows, names in zip(ROWS, (X, Y), strict=True)
    ]


TABLES = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "objects": lambda frame: frame.astype(object).where(frame.notna(), pd.NA),
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list"), nan_to_null=True),
    "arrow": pa.table,
    "arrow batch": pa.record_batch,
    "columns": lambda frame: frame.to_dict("list"),
    "records": lambda frame: frame.to_dict("records"),
    "structured": lambda frame: frame.to_records(index=False),
}
SINGLE = {
    "frame": lambda frame, i: frame.iloc[[i]],
    "series": lambda frame, i: frame.iloc[i],
    "dict": lambda frame, i: frame.iloc[i].to_dict(),
    "named tuple": lambda frame, i: list(frame.itertuples())[i],
    "polars": lambda frame, i: TABLES["polars"](frame)[i],
    "arrow": lambda frame, i: pa.table(frame).slice(i, 1),
    "structured": lambda frame, i: frame.to_records()[i],
}


@pytest.mark.parametrize("kind", TABLES)
def test_tables(kind):
    x, y = map(TABLES[kind], frames())
    monitor = MODEL.monitor()
    with pytest.raises(InputError, match="swapped"):
        monitor.update_many(y, x)
    misspelt = TABLES[kind](frames()[0].rename(columns={"speed": "sped"}))
    with pytest.raises(InputError, match=r"no column speed \(did you mean 'sped'"):
        monitor.update_many(misspelt, y)
    assert (monitor.update_many(x, y).score == SCORES).all()


@pytest.mark.parametrize("kind", SINGLE)
def test_single_rows(kind):
    (x, y), row, monitor = frames(), SINGLE[kind], MODEL.monitor()
    with pytest.raises(InputError, match="swapped"):
        monitor.update(row(y, 0), row(x, 0))
    scores = [s for i in range(len(x)) for s in monitor.update(row(x, i), row(y, i)).score]
    assert scores == SCORES.tolist()


def test_a_named_tuple_with_other_fields_counts_in_order():
    monitor, Row = MODEL.monitor(), namedtuple("Row", "a b c")
    assert [s for x, y in zip(*ROWS, strict=True) for s in monitor.update(Row(*x), y).score] == [
        *SCORES
    ]


@pytest.mark.parametrize("kind", ["pandas", "polars", "arrow", "columns"])
def test_a_history_gives_its_names_and_holds_no_times(kind):
    x, y = plant.rows((200, 0))
    x, quick = pd.DataFrame(x, columns=X), {"arl0": 10, "method": "classic"}
    model = edgeisvd.fit(TABLES[kind](x), pd.Series(y[:, 0], name="flow"), **quick)
    assert (model.x_names, model.y_names) == (tuple(X), ("flow",))
    with pytest.raises(InputError, match="swapped"):
        model.monitor().update_many(x, x.speed)
    with pytest.raises(InputError, match="'time'"):
        edgeisvd.fit(TABLES[kind](x.assign(time=pd.date_range("2026", periods=200))), y, **quick)


def test_what_does_not_line_up():
    (x, y), update = frames(), MODEL.monitor().update_many
    with pytest.raises(InputError, match="different orders"):
        update(x, y[::-1])
    with pytest.raises(InputError, match="more than one column named heat"):
        update(pd.concat([x, x.heat], axis=1), y)
    with pytest.raises(InputError, match="one length"):
        update(x.to_dict("list") | {"heat": [1.0]}, y)
    with pytest.raises(InputError, match="lazy"):
        update(TABLES["polars"](x).lazy(), y)
    with pytest.warns(UserWarning, match="by position"):
        assert len(update(x[:-5], y[5:])) == 7
