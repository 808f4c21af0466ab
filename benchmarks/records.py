"""The tables of the measured plant records, which benchmarks/trust.py prints."""

from functools import cache
from unittest.mock import patch

import numpy as np

from benchmarks import header, plants, public_data, row
from edgeisvd import fit
from edgeisvd.spc.robust import parameters

COLUMNS = ["own", "later", *plants.LINKS]
MARGINS = (1.2, 1.3, parameters.MARGIN)
LATER_MEAN, LATER_WORST = 0.005, 0.02  # what a margin must keep to on the records that choose it


def shares(figures):
    return [f"{share:.1%}" for share in figures[:2]] + [f"{share:.0%}" for share in figures[2:]]


def summary(name, table):
    row(f"{name}, mean", *shares(table.mean(axis=0)))
    found = table[:, 2:5].min(axis=0)
    row(f"{name}, worst", *shares([*table[:, :2].max(axis=0), *found, table[:, 5].max()]))


@cache
def with_margin(margin):
    """Return each record's model, and the table of their figures."""
    known = public_data.records().values()
    with patch.object(parameters, "MARGIN", margin):
        models = [fit(*record.history) for record in known]
    return models, np.array([*map(plants.figures, known, map(plants.by_row, models))])


def records():
    known = public_data.records()
    models, ours = with_margin(parameters.MARGIN)
    tables = {"robust": ours} | {
        name: np.array(
            [plants.figures(record, method(*record.history)) for record in known.values()]
        )
        for name, method in (("classic", plants.classic), ("PCA", plants.pca))
    }
    header(f"{len(known)} records", *COLUMNS)
    for name, table in tables.items():
        summary(name, table)
    header("record", *COLUMNS, "named", "later, any start", "later, classic", "later, PCA")
    for number, (name, record) in enumerate(known.items()):
        row(
            name,
            *shares(ours[number]),
            f"{np.mean(plants.named_rightly(record, models[number])):.0%}",
            f"{plants.later_from_any_start(record, models[number]):.1%}",
            *(f"{tables[rival][number, 1]:.1%}" for rival in ("classic", "PCA")),
        )


def left_out():
    """Score each record with the smallest margin that keeps the others quiet."""
    tables = np.array([with_margin(margin)[1] for margin in MARGINS])
    header("margin", *COLUMNS)
    for margin, table in zip(MARGINS, tables, strict=True):
        summary(margin, table)
    chosen = []
    for number in range(tables.shape[1]):
        later = np.delete(tables[:, :, 1], number, axis=1)
        quiet = (later.mean(axis=1) <= LATER_MEAN) & (later.max(axis=1) <= LATER_WORST)
        chosen.append(tables[quiet.argmax() if quiet.any() else -1, number])
    summary("chosen on the other records", np.array(chosen))
