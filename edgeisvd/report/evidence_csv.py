"""An alarm's evidence as a table that `replay` and a spreadsheet read."""

import csv
import io
from datetime import UTC, datetime

from edgeisvd._text import as_text
from edgeisvd._values import as_name
from edgeisvd.engine.evidence.evidence import READINGS, SCORE, TIME, Evidence


def evidence_csv(evidence: Evidence) -> bytes:
    names = [*evidence.names[0], *evidence.names[1], *evidence.tags]
    taken, first_tag = {name.casefold() for name in names}, -len(evidence.tags) or None
    time, score, note = (
        f"edgeisvd {name}" if name in taken else name for name in ("time", "score", "note")
    )
    found, event = evidence.diagnosis, evidence.event
    weights = ", ".join(f"{one.name} {one.weight:+.2f}" for one in (*found.x, *found.y))
    notes = {evidence.start_row: [f"Estimated start: {found.message}. Weights: {weights}."]}
    notes.setdefault(evidence.alarm_row, []).append(f"Alarm {event.id} raised.")
    out = csv.writer(text := io.StringIO(), lineterminator="\n")
    out.writerow([time, *map(as_text, names), score, note])
    for place, row in enumerate(evidence.table.tolist()):
        readings = ["" if one != one else one for one in row[READINGS:first_tag]]
        tags = [
            "" if one != one else _tag_cell(evidence, one)
            for one in row[READINGS + len(readings) :]
        ]
        stamp = datetime.fromtimestamp(row[TIME], UTC).isoformat(" ")
        own = "" if row[SCORE] != row[SCORE] else row[SCORE]
        out.writerow([stamp, *readings, *tags, own, " ".join(notes.get(place, []))])
    # Excel takes a file for UTF-8 only if it begins with a byte-order mark.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _tag_cell(evidence: Evidence, code: float) -> str:
    value = evidence.tag_value(code)
    return as_text(value) if isinstance(value, str) else as_name(value)
