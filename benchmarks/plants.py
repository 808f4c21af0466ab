"""Measured plant records: how quiet a monitor is on them, and which planted links it finds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from edgeisvd import fit

TRIALS = 20
AFTER_A_FAULT = 400  # rows that do not count as normal
LEAD_IN = 3000  # rows that a monitor sees before a planted link
SPARE = 200  # rows between the history and the earliest link, and of a cause's own run-up


class Link(NamedTuple):
    """AR(1) noise with a memory and a delay in rows. Sizes are in Allan deviations."""

    memory: int
    delay: int
    x_size: float
    y_size: float


LINKS = {
    "fast": Link(1, 0, 0.5, 0.5),
    "slow": Link(16, 0, 0.5, 0.5),
    "delayed": Link(4, 4, 0.5, 0.5),
    "one side": Link(1, 0, 1, 0),
}


class Planted(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    first: int  # the row of the record at which x and y begin
    rows: np.ndarray  # of the record, with the link
    sensors: list[np.ndarray]


@dataclass
class Record:
    x: np.ndarray
    y: np.ndarray
    names: tuple[list[str], list[str]]
    fitted: int  # rows
    normal_later: np.ndarray
    breaks: np.ndarray  # the rows after a gap in time
    watched: np.ndarray  # links are planted in these rows, and sized by them

    @classmethod
    def read(cls, path):
        stored = np.load(path)
        fitted = int(stored["n_fit"])
        later = np.convolve(stored["label"] == 1, np.ones(AFTER_A_FAULT))[: len(stored["x"])] == 0
        later[:fitted] = False
        x, y = (stored[side].astype(float) for side in "xy")
        names = stored["x_names"].tolist(), stored["y_names"].tolist()
        return cls(x, y, names, fitted, later, stored["breaks"], np.ones(len(x), np.bool_))

    @property
    def history(self):
        return self.x[: self.fitted], self.y[: self.fitted]

    def plant(self, link, rng):
        """Add the link to two lively sensors a side, somewhere after the history."""
        later = np.flatnonzero(self.watched[self.fitted :]) + self.fitted
        length = min(int(500 * np.sqrt(link.memory)), len(later) - SPARE)
        linked = later[rng.integers(SPARE, len(later) - length + 1) :][:length]
        first = max(linked[0] - LEAD_IN, 0) // 80 * 80  # every time scale's subgroups stay in step
        kept = np.exp(-1 / link.memory) if link.memory > 1 else 0
        cause = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(length + SPARE))
        sides, sensors = [], []
        for rows, size, late in ((self.x, link.x_size, 0), (self.y, link.y_size, link.delay)):
            history = np.where(self.watched[:, None], rows, np.nan)[: self.fitted]
            deviations = allan_deviations(history, link.memory)
            steps = np.abs(np.diff(history, axis=0))[self.watched[1 : self.fitted]]
            lively = (steps > 0).mean(axis=0) > 0.2
            among = np.flatnonzero(lively if lively.any() else deviations > 0)
            sensors.append(rng.choice(among, min(2, len(among)), replace=False))
            weights = np.zeros(rows.shape[1])
            weights[sensors[-1]] = deviations[sensors[-1]] * rng.choice([-1, 1], len(sensors[-1]))
            sides.append(rows[first : linked[-1] + 1].copy())
            sides[-1][linked - first] += np.outer(cause[SPARE - late :][:length], size * weights)
        return Planted(*sides, first, linked, sensors)


def allan_deviations(rows, span):
    whole = rows[: len(rows) - len(rows) % span]
    means = np.ma.masked_invalid(whole).reshape(-1, span, rows.shape[1]).mean(axis=1).filled(np.nan)
    return np.sqrt(np.nanmean(np.diff(means, axis=0) ** 2, axis=0) / 2)


def by_row(model, told=None):
    """Return a function from a stream to the score that stands at each of its rows.

    `told` has further arguments of `update_many`, for the whole record. A stream starts at its
    row `first`. No score stands for longer than a subgroup.
    """

    def score(x, y, first=0):
        given = {key: entries[first : first + len(x)] for key, entries in (told or {}).items()}
        points, scores = (
            model.monitor().update_many(x, y, **given),
            np.zeros(len(x) + model.subgroup),
        )
        for later in reversed(range(model.subgroup)):
            scores[points.row - 1 + later] = points.score
        return scores[: len(x)]

    return score


def holding_gaps(method):
    """For methods that take no missing value: each gap holds the reading before it."""

    def held(rows):
        rows = np.vstack([np.nanmedian(rows, axis=0), rows])
        newest = np.maximum.accumulate(np.isfinite(rows) * np.arange(len(rows))[:, None], axis=0)
        return np.take_along_axis(rows, newest, axis=0)[1:]

    def fitted(x, y):
        score = method(held(x), held(y))
        return lambda x, y, first=0: score(held(x), held(y))

    return fitted


@holding_gaps
def classic(x, y):
    return by_row(fit(x, y, method="classic"))


@holding_gaps
def pca(x, y):
    """PCA's T² and SPE (90 % of the variance kept), each over its 99 % point."""
    varying = np.ptp(np.hstack([x, y]), axis=0) > 0
    history = np.hstack([x, y])[:, varying]
    mean, sd = history.mean(axis=0), history.std(axis=0)
    variances, vectors = np.linalg.eigh(np.corrcoef(history.T))
    main = np.cumsum(variances) > 0.1 * variances.sum()

    def statistics(x, y):
        squares = ((np.hstack([x, y])[:, varying] - mean) / sd @ vectors) ** 2
        return np.column_stack([squares[:, main] @ (1 / variances[main]), squares @ ~main])

    limits = np.maximum(np.quantile(statistics(x, y), 0.99, axis=0), 1e-300)
    return lambda x, y, first=0: (statistics(x, y) / limits).max(axis=1)


def figures(record, score, trials=TRIALS):
    """Return the shares of own and later rows above the limit, then of each link's trials found.

    Found means above the limit in a tenth of the link's rows, where the record alone is not.
    """
    above, rng = score(record.x, record.y) > 1, np.random.default_rng(1)

    def found(link):
        planted = record.plant(link, rng)
        signals = score(planted.x, planted.y, planted.first)[planted.rows - planted.first] > 1
        return np.mean(signals & ~above[planted.rows]) > 0.1

    shares = [np.mean([found(link) for _ in range(trials)]) for link in LINKS.values()]
    return np.array([above[: record.fitted].mean(), above[record.normal_later].mean(), *shares])


def later_from_any_start(record, model, starts=16):
    """The highest later share among monitors that start at the first rows after the history."""
    return max(
        np.mean((by_row(model)(record.x[row:], record.y[row:]) > 1)[record.normal_later[row:]])
        for row in range(record.fitted, record.fitted + starts)
    )


def named_rightly(record, model, trials=TRIALS):
    """Return, for each fast link that signals, the share of its sensors that head the diagnosis."""
    rng, shares, m = np.random.default_rng(2), [], model.subgroup
    for planted in (record.plant(LINKS["fast"], rng) for _ in range(trials)):
        scores = model.monitor().update_many(planted.x, planted.y).score
        first = (planted.rows[0] - planted.first) // m
        if scores[first - 1] > 1 or not (scores[first:] > 1).any():
            continue
        rows, monitor = (first + np.argmax(scores[first:] > 1) + 1) * m, model.monitor()
        monitor.update_many(planted.x[:rows], planted.y[:rows])
        diagnosis = monitor.diagnose()
        right = [
            int(sensor.name[1:]) - 1 in sensors
            for ranked, sensors in zip((diagnosis.x, diagnosis.y), planted.sensors, strict=True)
            for sensor in ranked[: len(sensors)]
        ]
        shares.append(np.mean(right))
    return shares
