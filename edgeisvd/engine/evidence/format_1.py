"""Converts evidence of format 1, and its unfinished recordings. Both knew only the link alarm."""

from typing import Any

import numpy as np

from edgeisvd.engine.evidence.evidence import FAULT_SCORE, READINGS

Stored = dict[str, Any]


def upgrade_evidence(evidence: Stored) -> None:
    """Change the plain values of an `Evidence` in place, if they are of format 1."""
    if "type" not in evidence:
        columns = [*evidence["names"], evidence["tags"]]
        evidence.update(type="link", rows=_with_fault_scores(evidence["rows"], columns))


def upgrade_recorder(recorder: Stored) -> None:
    """Change the plain values of a `RecorderSnapshot` of state format 2 in place."""
    if recorder["rows"]:
        recorder["rows"] = _with_fault_scores(recorder["rows"], recorder["columns"])
    for recording in recorder["open"]:
        recording["type"] = "link"


def _with_fault_scores(rows: bytes, columns: list[list[str]]) -> bytes:
    table = np.frombuffer(rows, "<f8").reshape(-1, READINGS - 1 + sum(map(len, columns)))
    return np.insert(table, FAULT_SCORE, np.nan, axis=1).tobytes()
