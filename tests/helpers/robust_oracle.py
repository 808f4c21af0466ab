"""The robust scorer of docs/equations.md in plain NumPy: a row at a time, with whole matrices.

It takes a model's fitted numbers and none of the package's scoring code. The numbers in brackets
are those of the equations.
"""

import numpy as np

from edgeisvd.spc.rows.operation import BREAK, breaks_in


def is_break(row):
    return breaks_in(row[None])[0]


def is_present(row):
    return np.abs(row) < 1e300


def matrix_of(linear_map):
    basis, rest = linear_map.basis, linear_map.rest
    return rest * np.eye(basis.shape[1]) + basis.T * (linear_map.gains - rest) @ basis


def triplets_of(matrix, rank):
    u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    return u[:, :rank], s[:rank], vt[:rank].T


def product_of(u, s, v):
    return u * s @ v.T


class Spikes:
    def __init__(self, limits):
        self.limits, sensors = limits, len(limits.per_jump)
        self.last, self.run = np.full(sensors, np.nan), np.zeros(sensors)

    def take(self, reading):
        limits, present = self.limits, is_present(reading)
        if is_break(reading):
            self.__init__(limits)
            return reading
        jump = np.where(present, reading - self.last, 0) * limits.per_jump  # (1)
        jump = np.abs(np.nan_to_num(jump))
        jumped = (jump >= 1) | (np.sum(np.minimum(jump, 1) ** 2) > limits.row_limit)  # (2)
        spike = present & jumped & (self.run >= 0) & (self.run < limits.calm_rows)
        passed, calmer = present & ~spike, self.run - np.clip(self.run, -1, 1)
        self.run[passed] = np.where(jumped, -limits.calm_rows, calmer)[passed]
        self.run[spike] += limits.calm_rows / limits.most_rows
        self.last[passed] = reading[passed]
        return np.where(spike, np.nan, reading)


def mean_of(rows):
    """(3)"""
    if breaks_in(rows).any():
        return np.full(rows.shape[1], BREAK)
    counts = is_present(rows).sum(axis=0)
    sums = np.where(is_present(rows), rows, 0).sum(axis=0)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


class Conditioning:
    def __init__(self, side):
        self.tuning, sensors = side.tuning, len(side.names)
        self.mean, self.per_sd, self.ar1, self.ar2, self.per_residual_sd = side.settings[:5]
        self.usual_spread, self.frozen_after = side.settings[5:]
        self.lag1, self.lag2, self.level, self.rate, self.repeats = np.zeros((5, sensors))
        self.slow, self.fast = np.ones((2, sensors))
        self.last, self.mean_square, self.since_break, self.usable = self.mean, 1.0, 0, 0
        self.gap = np.full(sensors, np.nan_to_num(self.tuning["longest_gap"], posinf=0))

    def standardised(self, reading):
        return np.clip((reading - self.mean) * self.per_sd, -1e6, 1e6)  # (4)

    def residual(self, now, lag1, lag2):
        return (now - self.ar1 * lag1 - self.ar2 * lag2) * self.per_residual_sd  # (5)

    def take(self, reading):
        """Return the row's values and gains."""
        n, usual_rate, blank = self.since_break, self.tuning["level_rate"], np.zeros(len(reading))
        if is_break(reading):
            self.since_break = 1
            return blank, blank
        if n == 0:
            return self.condition(reading, usual_rate)
        if n == 1:  # (23)
            present = is_present(reading)
            now = self.standardised(np.where(present, reading, 0))
            self.lag1, self.lag2 = np.where(present, now, [self.lag1, self.lag2])
            self.level = np.where(present, self.residual(now, now, now), self.level)
            self.rate, self.gap = blank, np.where(present, 0, self.tuning["longest_gap"])
            self.since_break = 2
            return blank, blank
        self.rate = np.maximum(self.rate, 1 / n)
        value, gain = self.condition(reading, 1 / n)
        self.rate = np.where(self.rate <= 1 / n, usual_rate, self.rate)
        self.since_break = n + 1 if 1 / (n + 1) > usual_rate else 0
        return value * np.sqrt((n - 1) / n), gain

    def condition(self, reading, level_rate):
        tuning, present = self.tuning, is_present(reading) & (self.per_sd > 0)
        reading = np.where(is_present(reading), reading, self.last)
        self.repeats, self.last = np.where(reading == self.last, self.repeats + present, 0), reading
        live, now = present & (self.repeats < self.frozen_after), self.standardised(reading)
        self.usable = live.sum()

        afresh = self.gap >= tuning["longest_gap"]  # (22)
        lag1, lag2 = np.where(afresh, now, [self.lag1, self.lag2])
        self.lag1, self.lag2 = np.where(live, now, lag1), lag1
        self.gap = np.where(live, 0, self.gap + 1)
        rate = np.where(live & afresh, 1, self.rate)
        used = live & ~afresh & (rate < tuning["settled_rate_factor"] * level_rate)
        calming = 1 - tuning["restart_calming"] * (rate - level_rate)
        self.rate = np.maximum(rate - live * tuning["restart_slowing"] * rate**2, level_rate)

        residual = self.residual(now, lag1, lag2)
        surprise = used * calming * (residual - self.level)  # (6)
        self.level = self.level + live * rate * (residual - self.level)

        tamed = np.minimum(surprise**2, tuning["largest_square"] * self.slow)  # (7)
        self.fast += used * tuning["fast_rate"] * (surprise**2 - self.fast)
        self.slow += used * tuning["slow_rate"] * (tamed - self.slow)
        self.slow = np.maximum(self.slow, tuning["least_variance"])
        variance = np.maximum(self.slow, self.fast / tuning["fast_allowance"])
        spread = np.sqrt(np.clip(1, variance / tuning["deadband"], variance * tuning["deadband"]))

        value = surprise / spread  # (8)
        unusual = np.clip((1 - self.usual_spread / spread) / tuning["gain_ramp"], 0, 1)
        gain = used * (1 + unusual * (1 / spread - 1))

        if live.any():  # (9)
            self.mean_square += tuning["side_rate"] * (
                value @ value / live.sum() - self.mean_square
            )
            if self.mean_square > tuning["side_allowance"]:
                value = value * np.sqrt(tuning["side_allowance"] / self.mean_square)
        return value, gain


class Side:
    """One side of one time scale. `rows` begins with a blank row, for the views that look back."""

    def __init__(self, fitted, cause_rate):
        self.fitted, self.cause_rate = fitted, cause_rate
        self.sensor_pass = Conditioning(fitted.sensor_pass)
        self.whitened_pass = Conditioning(fitted.whitened_pass)
        self.whitening, self.balancing = matrix_of(fitted.whitening), matrix_of(fitted.balancing)
        self.cause, self.excess = fitted.cause[:-1], fitted.cause[-1]
        self.rows, self.gains = [np.zeros(len(self.cause))], []

    def take(self, reading):
        value, gain = self.sensor_pass.take(reading)
        value, watched = value.copy(), self.whitened_pass.per_sd > 0
        squared = self.whitening @ self.whitening
        for sensor in [*np.flatnonzero((gain == 0) & watched)] * 8:  # (10)
            value[sensor] -= squared[sensor] @ value / squared[sensor, sensor]
        whitened = np.where(gain > 0, self.whitening @ value, np.nan)
        value, further = self.whitened_pass.take(whitened)
        row = self.fitted.output_factor * self.capped(self.balancing @ self.capped(value))  # (11)
        self.rows.append(row)
        self.gains.append(np.where(watched, gain * further, 1))
        self.track_cause(row)

    def capped(self, row):
        longest, length = self.fitted.cap * np.sqrt(self.whitened_pass.usable), np.linalg.norm(row)
        return row * longest / length if length > longest else row

    def track_cause(self, row):
        """(12)"""
        across = row - (row @ self.cause) * self.cause
        plane = [self.cause, across / np.linalg.norm(across)] if across @ across > 1e-9 else None
        plane = np.array(plane or [self.cause])
        before = self.excess * np.outer(self.cause, self.cause)
        now = before + self.cause_rate * (np.outer(row, row) - np.eye(len(row)) - before)
        excesses, directions = np.linalg.eigh(plane @ now @ plane.T)
        cause = directions[:, -1] @ plane
        self.cause, self.excess = cause / np.linalg.norm(cause), max(excesses[-1], 0)

    def excess_along(self, pattern):
        return max(self.excess - self.fitted.chance_excess, 0) * (self.cause @ pattern) ** 2

    def shown(self, m):
        """The matrix K of (13)."""
        gain = np.mean(self.gains[-m:], axis=0)
        return self.balancing * gain @ np.linalg.inv(self.balancing)


class View:
    def __init__(self, fitted, sides, tuning, m, rank):
        self.model, self.sides, self.tuning, self.m, self.rank = fitted, sides, tuning, m, rank
        self.normal = self.fitted = product_of(*fitted.sigma0)
        self.charts = [triplets_of(0 * self.fitted, rank) for _ in fitted.lams]

    def paired(self, rows):
        x, y = (np.array(side.rows[-rows - 1 :]) for side in self.sides)
        lag = self.model.lag
        return x[:-1] if lag > 0 else x[1:], y[:-1] if lag < 0 else y[1:]

    def step(self, steps):
        """Return each pattern of each chart, with its statistic over the chart's limit."""
        m, tuning, found = self.m, self.tuning, []
        x, y = self.paired(m)
        in_x, in_y = (np.any(side.rows[-m:], axis=1).mean() for side in self.sides)
        overlap = np.mean(x.any(axis=1) & y.any(axis=1)) / (in_x * in_y) if in_x * in_y else 0
        sigma0 = overlap * self.sides[0].shown(m) @ self.normal @ self.sides[1].shown(m).T  # (13)
        for number, lam in enumerate(self.model.lams):
            chart = (1 - lam) * product_of(*self.charts[number]) + lam * (x.T @ y / m - sigma0)
            self.charts[number] = us, sizes, vs = triplets_of(chart, self.rank)  # (14)
            for u, size, v in zip(us.T, sizes, vs.T, strict=True):
                returning = tuning["return_allowance"] * min(u @ (self.normal - self.fitted) @ v, 0)
                excess = max(self.sides[0].excess_along(u), self.sides[1].excess_along(v))
                statistic = (size + returning) / (1 + excess) ** tuning["discount_power"]  # (15)
                found.append((max(statistic, 0) / self.model.limits[number], self, u, size, v))
        if tuning["follow_rate"] and steps % tuning["follow_every"] == 0:  # (17)
            step = tuning["follow_every"] * tuning["follow_rate"] * product_of(*self.charts[0])
            self.normal = product_of(*triplets_of(self.normal + step, len(self.model.sigma0[1])))
        return found

    def lower(self, rows):
        """(21). The scorer keeps its recent rows in single precision."""
        x, y = (side.astype(np.float32).astype(np.float64) for side in self.paired(rows))
        change = x.T @ y / rows - self.normal
        for us, sizes, vs in self.charts:
            shown = np.diag(us.T @ change @ vs) - 1 / np.sqrt(rows)
            sizes[:] = np.minimum(sizes, np.maximum(shown, 0))


def log_ratio(usual, linked, seen):
    fall = np.log((1 - linked * seen) / (1 - usual * seen))
    return fall + np.log((1 - usual**2) / (1 - linked**2)) / 2


class TimeScale:
    def __init__(self, fitted, m, rank, faster):
        self.span, self.tuning, self.m, self.faster = fitted.span, fitted.tuning, m, faster
        self.sides = [Side(side, self.tuning["cause_rate"]) for side in (fitted.x, fitted.y)]
        self.views = [View(view, self.sides, self.tuning, m, rank) for view in fitted.views]
        self.recalled = max((500 if self.span == 1 else 200) // m, 20) * m
        self.score = self.weighed = self.rise = self.signal_at = self.ended_at = 0

    def take(self, x, y, taken):
        """x, y: all rows so far, which make `taken` subgroups."""
        if taken % self.span:
            return
        for side, rows in zip(self.sides, (x, y), strict=True):
            for part in np.split(np.array(rows[-self.m * self.span :]), self.m):
                side.take(mean_of(part))
        if self.weighed:
            self.test_end(taken)
        found = [pattern for view in self.views for pattern in view.step(taken // self.span)]
        self.score, view, u, size, v = max(found, key=lambda pattern: pattern[0])  # (16)
        if self.score <= 1:
            return
        quiet_rows = (taken - 1 - self.signal_at) * self.m / self.span
        if not self.weighed or quiet_rows >= self.tuning["end_memory"]:
            self.weighed = self.tuning["end_prior"] * np.isfinite(self.tuning["end_evidence"])
            is_soon = self.ended_at and (taken - self.ended_at) * self.m < self.tuning["end_memory"]
            is_back = is_soon and (u @ self.signal[1]) * (v @ self.signal[2]) > 0.5
            self.has_returned = is_back and all(slower.score <= 1 for slower in self.slower)
            self.rise = self.mean_rise = size / (1 + size)
            self.evidence, self.rising_for, self.began_at = 0, 0, taken
        self.signal, self.signal_at = (view, u, v), taken

    @property
    def floored_rise(self):
        return max(self.rise, self.tuning["least_rise"])

    def test_end(self, taken):
        tuning, (view, u, v) = self.tuning, self.signal
        x, y = view.paired(self.m)
        a, b = x @ u, y @ v
        a, b = a[a * b != 0], b[a * b != 0]
        self.rising_for += self.m
        if not (rows := len(a)):
            return
        seen, most = 2 * a @ b / (a @ a + b @ b), tuning["most_correlation"]  # (18)
        usual = np.clip(u @ view.fitted @ v, -most, most - tuning["least_rise"])
        linked = min(usual + self.floored_rise, most)
        self.weighed = min(self.weighed + rows, tuning["end_memory"])
        newest = seen * (rows + 1) / rows - usual
        self.mean_rise += min(rows / self.weighed, 1) * (newest - self.mean_rise)

        self.evidence = max(self.evidence + rows * log_ratio(usual, linked, seen), 0)  # (19)
        if not self.evidence:
            self.rise, self.rising_for = self.mean_rise, 0

        pause = tuning["end_memory"] if self.has_returned else tuning["longest_pause"]
        in_pause = pause / self.span * log_ratio(usual, linked, usual)
        needed = max(tuning["end_evidence"] - np.log(self.span), in_pause)  # (20)
        if self.evidence > needed * self.evidence_factor():
            kept = min(self.recalled, len(self.sides[0].rows) - 1) - 1
            for lowered in self.views:
                lowered.lower(max(min(self.rising_for, kept), 1))
            self.weighed, self.ended_at = 0, taken

    def evidence_factor(self):
        ended, going_on = [], [0]
        for faster in self.faster:
            ratio = min(faster.floored_rise / self.floored_rise, 1)
            if faster.weighed:
                going_on.append(ratio)
            elif faster.ended_at >= self.began_at:
                ended.append(ratio)
        return 1 - max(ended) ** 2 if ended else 1 + max(going_on) ** 2


class Scorer:
    """For a model with time scales."""

    def __init__(self, model):
        self.m, self.spikes, self.time_scales = model.subgroup, model._link.spikes, []
        for fitted in model._link.time_scales:
            self.time_scales.append(TimeScale(fitted, self.m, model.rank, [*self.time_scales]))
        for place, time_scale in enumerate(self.time_scales):
            time_scale.slower = self.time_scales[place + 1 :]

    def scores(self, x, y):
        if self.spikes:
            x, y = ([*map(Spikes(self.spikes[n]).take, rows)] for n, rows in enumerate((x, y)))
        scores = []
        for taken in range(1, len(x) // self.m + 1):
            for time_scale in self.time_scales:
                time_scale.take(x[: taken * self.m], y[: taken * self.m], taken)
            scores.append(max(time_scale.score for time_scale in self.time_scales))
        return np.array(scores)


def single_view_scores(model, x, y):
    """For a robust model of format 1, which has (4) to (9), and (14) on the rows in step."""
    link, m, scores = model._link, model.subgroup, []
    (x, x_gain), (y, y_gain) = (
        np.array([*map(Conditioning(side).take, rows)]).swapaxes(0, 1)
        for side, rows in zip(link.sides, (x, y), strict=True)
    )
    charts = np.zeros((len(link.lams), x.shape[1], y.shape[1]))
    for start in range(0, len(x) - m + 1, m):
        rows, ratios = slice(start, start + m), []
        gains = np.outer(x_gain[rows].mean(axis=0), y_gain[rows].mean(axis=0))
        change = x[rows].T @ y[rows] / m - gains * product_of(*link.sigma0)
        for chart, lam, limit in zip(charts, link.lams, link.limits, strict=True):
            u, sizes, v = triplets_of((1 - lam) * chart + lam * change, model.rank)
            chart[:] = product_of(u, sizes, v)
            ratios.append(sizes[0] / limit)
        scores.append(max(ratios))
    return np.array(scores)
