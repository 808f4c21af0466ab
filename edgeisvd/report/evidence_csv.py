"""An alarm's evidence as a table that `replay` and a spreadsheet read."""

import csv
import io
import math
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from edgeisvd._text import as_text
from edgeisvd._values import as_name
from edgeisvd.engine.evidence.evidence import (
    FAULT_SCORE,
    READINGS,
    SCORE,
    TIME,
    Evidence,
    FaultEvidence,
)
from edgeisvd.spc.arrays import Floats

Column = tuple[str, list[str | float]]


def evidence_csv(evidence: Evidence) -> bytes:
    table, sensors = evidence.table, [*evidence.names[0], *evidence.names[1]]
    taken = {name.casefold() for name in [*sensors, *evidence.tags]}
    stamps = [datetime.fromtimestamp(time, UTC).isoformat(" ") for time in table[:, TIME].tolist()]
    columns = table[:, READINGS:].T
    plant = [(name, _cells(values)) for name, values in zip(sensors, columns, strict=False)]
    for name, codes in zip(evidence.tags, columns[len(sensors) :], strict=True):
        plant.append((name, [_tag_cell(evidence, code) for code in codes.tolist()]))
    time, *added = (
        (f"edgeisvd {name}" if name.casefold() in taken else name, cells)
        for name, cells in [("time", stamps), *_added_columns(evidence)]
    )
    names, cells = zip(time, *plant, *added, strict=True)
    out = csv.writer(text := io.StringIO(), lineterminator="\n")
    out.writerow(map(as_text, names))
    out.writerows(zip(*cells, strict=True))
    # Excel takes a file for UTF-8 only if it begins with a byte-order mark.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _added_columns(evidence: Evidence) -> Iterator[Column]:
    table = evidence.table
    yield "score", _cells(table[:, SCORE])
    yield "note", _notes(evidence)
    if np.isfinite(table[:, FAULT_SCORE]).any():
        yield "fault_score", _cells(table[:, FAULT_SCORE])
    if not isinstance(evidence, FaultEvidence):
        return
    for (side, name), (places, mean, expected, band) in evidence.expectations.items():
        label = f"{name} ({side})" if all(name in names for names in evidence.names) else name
        for what, values in (
            ("mean", mean),
            ("expected", expected),
            ("lowest normal", expected - band),
            ("highest normal", expected + band),
        ):
            column = np.full(len(table), np.nan)
            column[places] = values
            yield f"{label} {what}", _cells(column)


def _notes(evidence: Evidence) -> list[str | float]:
    found = evidence.diagnosis
    start = f"Estimated start: {found.message}."
    if not isinstance(evidence, FaultEvidence):
        weights = [f"{sensor.name} {sensor.weight:+.2f}" for sensor in (*found.x, *found.y)]
        start += f" Weights: {', '.join(weights)}."
    notes = {evidence.start_row: [start]}
    notes.setdefault(evidence.alarm_row, []).append(f"Alarm {evidence.event.id} raised.")
    return [" ".join(notes.get(place, [])) for place in range(len(evidence.table))]


def _cells(values: Floats) -> list[str | float]:
    return ["" if math.isnan(value) else value for value in values.tolist()]


def _tag_cell(evidence: Evidence, code: float) -> str:
    if math.isnan(code):
        return ""
    value = evidence.tag_value(code)
    return as_text(value) if isinstance(value, str) else as_name(value)
