"""What marking each unexplained alarm as normal does on the labelled faults of real plants.

    python -m benchmarks.marks

It prints the table of docs/marks.md. EDGEISVD_DATA names the folder with the records.
"""

import warnings

import numpy as np

from benchmarks import header
from benchmarks.incidents import COLUMNS, SUBGROUP, by_plant, by_row, incidents, lately, summary
from benchmarks.plants import AFTER_A_FAULT
from edgeisvd import FitWarning, fit
from edgeisvd.spc.marks.pattern import widened

ANSWER_ROWS = 100  # an alarm is marked when it ends, or when it has stood for so long


def marking_run(model, x, y, is_normal, marks):
    """Return the run's highest scores. Its marks are added to `marks`, and hold for later runs."""
    monitor, scores, standing = model.monitor(), [], {}
    driver = monitor._driver
    driver.set_marks(marks, [])
    for end in range(SUBGROUP, len(x) + 1, SUBGROUP):
        points = monitor.update_many(x[end - SUBGROUP : end], y[end - SUBGROUP : end])
        newest = {"link": points.score[0], "fault": points.fault_score[0]}
        scores.append(max(newest.values()))
        for kind, score in newest.items():
            if unexplained := score > 1 and is_normal[end - 1]:
                pattern = driver.pattern(kind)
                earlier, start = standing.get(kind, (pattern, end))
                standing[kind] = widened(earlier, pattern), start
            if kind in standing and (not unexplained or end - standing[kind][1] >= ANSWER_ROWS):
                marks.append(standing.pop(kind)[0])
                driver.set_marks(marks, [])
    return scores


def both_ways(record, model):
    """Return the signals of each run, without marks and with them."""
    without, marked, marks = [], [], []
    for begin, start, end in record.runs:
        x, y, label = record.x[begin:end], record.y[begin:end], record.label[begin:end]
        is_normal = (label == 0) & ~lately(label == 1, AFTER_A_FAULT)
        is_normal[: start - begin] = False
        points = model.monitor().update_many(x, y)
        for runs, scores in (
            (without, np.maximum(points.score, points.fault_score)),
            (marked, marking_run(model, x, y, is_normal, marks)),
        ):
            runs.append(by_row(scores, len(x))[start - begin :])
    return without, marked


def figures(models):
    signals = zip(*map(both_ways, incidents(), models), strict=True)
    header("both alarms", *COLUMNS)
    for name, records in zip(("no marks", "with marks"), signals, strict=True):
        summary(name, by_plant(records)[1])


if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    figures(fit(*record.history) for record in incidents())
