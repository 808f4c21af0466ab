"""The fault detector as docs/fault-method.md states it: dense, one sensor at a time, and slow."""

import math
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median

import numpy as np

from edgeisvd.spc.faults import tables
from edgeisvd.spc.rows.operation import BREAK

STEP = 5


def is_break(row):
    return row[:1].tobytes() == np.float64(BREAK).tobytes()


def mean_and_noise(values, wild):
    """(4) and (5). Missing rows count as lying above and below the others in turn."""
    present = sorted(value for value in values if not math.isnan(value))
    if len(present) < 3:
        return np.nan, np.nan
    middle = present[len(present) // 2]
    off = [0 if math.isnan(value) else value - middle for value in values]
    mean = middle + sum(value for value in off if abs(value) <= wild) / STEP
    farthest = max(wild, median(map(abs, off)))
    clipped = [min(max(value, -farthest), farthest) for value in off]
    return mean, fmean(abs(b - a) for a, b in pairwise(clipped))


@dataclass
class Watch:
    """One channel of one sensor."""

    channel: tables.Channel
    tuning: dict
    fitted: float
    large: float
    normal_after: float
    usual: float
    A: float
    B: float
    seen: float  # steps in a young average; infinite once it is grown
    settling: float
    age: int = 0
    D: float = 0.0
    E: float = 0.0
    peak: float = 0.0
    blocks: tuple = (0.0, 0.0)
    earlier: float = 0.0
    recall: float = 0

    @property
    def limit(self):
        """(9)"""
        learned = self.channel.learned_margin * self.peak
        return max(self.fitted, min(learned, self.channel.most_learned * self.fitted))

    def has_lasted(self):
        """(11)"""
        allowed = self.normal_after if self.large <= self.E else self.tuning["brief_steps"]
        return self.age > 0 and self.age >= allowed

    def goes_along(self, lasted):
        stays = self.age or not (self.settling or self.channel.restarts)
        low, high = self.tuning["least_taken_along"], self.tuning["most_taken_along"]
        return stays and self.normal_after <= lasted and low < self.D / self.limit < high

    def become_normal(self):
        self.earlier = self.earlier if self.recall else self.B
        self.recall, self.settling = self.tuning["recall_steps"], self.tuning["settling_steps"]
        self.age = self.seen = 0

    def returns_to(self, normal):
        """(12)"""
        near = self.tuning["return_share"] * min(self.fitted, abs(normal - self.B))
        if has_returned := abs(self.A - normal) < near:
            self.B = normal
        return has_returned

    def take(self, f, after_gap):
        limit = self.limit
        threshold = limit * (self.tuning["clear_share"] if self.age else 1)
        if math.isnan(f):
            self.D, self.age = (self.D, self.age + 1) if self.age else (0.0, 0)
            return self.D / threshold
        if after_gap and self.channel.restarts and not self.age:
            self.seen = 0
        if self.seen == 0:
            self.B = f
        weight = 1 / (self.seen + 1)
        self.A += max(self.channel.rate, weight) * (f - self.A)  # (7)
        if self.age:
            self.returns_to(self.usual)
        normal = [self.B]
        if self.recall:
            self.recall -= 1
            if not self.settling and self.returns_to(self.earlier):
                self.recall = 0
            normal = [self.B, self.earlier]
        below = min(normal) - self.A if self.channel.feature < tables.NOISE else 0
        self.D = max(self.A - max(normal), below, 0) * (weight <= self.channel.rate)  # (8)
        score = 0 if self.settling else self.D / threshold  # (10)
        if score > 1:
            self.hold(limit)
        else:
            self.learn(f, weight)
        return score

    def hold(self, limit):
        further = abs(self.A - self.usual) - abs(self.B - self.usual)
        self.E = max(further, self.E if self.age else 0)
        self.A -= np.sign(self.A - self.B) * max(self.D - self.tuning["farthest"] * limit, 0)
        self.blocks, self.age = (0, 0), self.age + 1

    def learn(self, f, weight):
        if self.settling:
            self.peak, self.settling = max(self.peak, self.D), self.settling - 1
        self.blocks, self.age = (self.blocks[0], max(self.blocks[1], self.D)), 0
        if weight > self.channel.baseline_rate:
            self.B, self.seen = self.B + weight * (f - self.B), self.seen + 1
        else:
            self.B, self.seen = self.B + self.channel.baseline_rate * (self.A - self.B), np.inf

    def end_block(self):
        if not self.age:
            fading = 1 - self.tuning["fade_rate"] * self.channel.block_steps
            self.peak, self.blocks = max(fading * self.peak, self.blocks[0]), (self.blocks[1], 0)


class FaultOracle:
    def __init__(self, model):
        self.model, self.tuning, n = model, model.tuning, model.sensors
        settings = model.sensor_settings
        self.centre, self.per_sd, gain, partner, normal_after = settings[: tables.USUAL]
        self.partner = partner.astype(int)
        self.R = gain[:, None] * (np.eye(n) - model.loadings.T @ model.loadings)  # (2)
        self.rows, self.last, self.steps = [], np.zeros(n), 0
        self.means, self.gaps = np.full((2, n), np.nan), np.zeros((2, n))
        self.trends = model.usual.copy()
        self.watches = {}
        for number, channel in enumerate(model.channels):
            for i in range(n):
                is_noise = channel.feature >= tables.NOISE
                settles = (channel.restarts or is_noise) and not model.steady[i]
                usual = model.usual[channel.feature, i]
                self.watches[number, i] = Watch(
                    channel, self.tuning, *model.channel_settings[number, :, i], normal_after[i],
                    usual, A=usual, B=usual, seen=0 if settles or channel.restarts else np.inf,
                    settling=self.tuning["settling_steps"] * settles,
                )  # fmt: skip

    def step_scores(self, x, y):
        scores = []
        for x_row, y_row in zip(x, y, strict=True):
            raw = np.r_[x_row, y_row]
            if is_break(x_row) or is_break(y_row):
                self.rows = [np.full(len(raw), np.nan)] * (len(self.rows) + 1)
                self.means[:], self.gaps[:] = np.nan, self.tuning["longest_gap"]
            else:
                with np.errstate(over="ignore"):
                    z = np.clip((raw - self.centre) * self.per_sd, -1e6, 1e6)  # (1)
                self.rows.append(np.where(np.isfinite(raw), z, np.nan))
            if len(self.rows) == STEP:
                scores.append(self.score(self.features(np.array(self.rows))))
                self.rows = []
        return np.array(scores)

    def residuals(self, z):
        found, previous = [], self.last
        for row in z:
            missing = np.isnan(row)
            previous = np.where(missing, previous, row)
            self.last = previous.copy()
            if missing.sum() > self.tuning["most_missing"]:
                found.append(np.full(len(row), np.nan))
                continue
            for i in [*np.flatnonzero(missing)] * int(self.tuning["estimate_rounds"]):
                move = self.trends[tables.RESIDUAL, i] - self.R[i] @ self.last  # (3)
                self.last[i] = np.clip(self.last[i] + move, -1e6, 1e6)
            found.append(np.where(missing | missing[self.partner], np.nan, self.R @ self.last))
        return np.array(found)

    def features(self, z):
        usual = np.maximum(self.model.usual, self.trends)
        wild, widest = np.split(self.tuning["wild_noises"] * usual[tables.NOISE :], 2)
        both = [
            [*map(mean_and_noise, rows.T.tolist(), wild[part].tolist())]
            for part, rows in enumerate((z, self.residuals(z)))
        ]
        means, noises = np.moveaxis(both, 2, 0)
        swings = np.minimum(np.abs(means - self.means), widest)  # (6)
        features = np.vstack([means, noises, swings])
        self.means = means
        self.trends += self.tuning["trend_rate"] * np.nan_to_num(features - self.trends)
        return features

    def score(self, features):
        self.steps += 1
        self.accept_lasting_changes()
        scores = np.zeros((len(self.model.channels), self.model.sensors))
        for (number, i), watch in self.watches.items():
            feature = watch.channel.feature
            after_gap = self.gaps[feature % 2, i] >= self.tuning["longest_gap"]
            scores[number, i] = watch.take(features[feature, i], after_gap)
            if self.steps % watch.channel.block_steps == 0:
                watch.end_block()
        self.gaps = np.where(np.isnan(self.means), self.gaps + 1, 0)
        of_reading = np.array([channel.feature % 2 == 0 for channel in self.model.channels])
        elsewhere = (np.delete(scores[of_reading], self.model.scored, axis=1) > 1).any()
        return scores[of_reading | (not elsewhere), self.model.scored].max()

    def accept_lasting_changes(self):
        lasting = [watch for watch in self.watches.values() if watch.has_lasted()]
        lasted = max((watch.age for watch in lasting), default=0)
        for watch in lasting:
            watch.become_normal()
        for watch in self.watches.values():
            if lasting and watch.goes_along(lasted):
                watch.become_normal()
