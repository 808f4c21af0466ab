"""Finds the limits by running the compiled chart on resampled history.

Blocks of rows are dealt like cards, so no row meets itself within the chart's memory. Each block's
contribution x y^T - Sigma0 gets a random sign. That centres the runs on zero whatever the sample's
own error, and keeps the tails, the autocorrelation and the bursts of the real data.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgeisvd._native.core import Bank
from edgeisvd.errors import InputError
from edgeisvd.spc.arrays import Floats, Sigma0
from edgeisvd.spc.fit import parameters
from edgeisvd.spc.fit.patterns import estimation_error
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.fit.runlength import RunLengths, in_parallel

# The effort is counted, not timed, so that every machine makes the same model.
EFFORT = 5e6  # in units of `step_cost`
FEWEST_RUNS, MOST_RUNS = 24, 500


def deal(
    rows: int, block: int, count: int, rng: np.random.Generator
) -> tuple[NDArray[np.int32], Floats]:
    """Return `count` row numbers and their signs. No row returns within half a pass."""
    blocks = rows // block
    starts = rng.permutation(blocks) * block + rng.integers(rows)
    passes = np.tile(starts, (-(-count // (blocks * block)), 1))
    for half in (passes[:, : blocks // 2], passes[:, blocks // 2 :]):
        rng.permuted(half, axis=1, out=half)
    dealt = passes.ravel()[: -(-count // block)]
    numbers = ((dealt[:, None] + np.arange(block)).ravel()[:count] % rows).astype(np.int32)
    return numbers, np.repeat(rng.integers(0, 2, len(dealt)) * 2.0 - 1, block)[:count]


def joint_limits(traces: Floats, arl: float) -> Floats:
    """Give a bank's members equal shares of the false alarms, then one limit on their maximum."""
    members = [RunLengths(traces[:, :, i]) for i in range(traces.shape[2])]
    if len(members) == 1:
        return np.array([members[0].limit(arl)])
    seen = min(arl, *(member.reach / len(members) for member in members))
    limits = np.array([member.limit(seen * len(members)) for member in members])
    common = RunLengths((traces / limits).max(axis=2)).limit(seen)
    return np.array([common * member.limit(arl * len(members)) for member in members])


@dataclass(frozen=True, eq=False)
class Calibration:
    """Block bootstrap runs of one view's charts, within a budget of effort."""

    x: Floats
    y: Floats
    sigma0: Sigma0
    hidden: Sigma0
    lams: tuple[float, ...]
    request: Request
    share_of_effort: float
    share_of_progress: float

    @property
    def step_cost(self) -> float:
        """Roughly the microseconds that a subgroup takes on a desktop core."""
        p, q, patterns = self.x.shape[1], self.y.shape[1], self.sigma0[1].size
        k = (
            self.request.rank
            + self.request.subgroup
            + patterns
            + min(2 * patterns, parameters.MOST_ERROR_PATTERNS)
            + 1
        )
        n = min(k, p, q)
        return float(len(self.lams) * (0.3 + 0.03 * n * n + (n + (p + q) / 4) * k * k / 8000))

    def run(self, number: int, length: int, block: int, uncertain: bool) -> Floats:
        rng = np.random.default_rng([self.request.seed, number])
        u0, w, v0 = self.sigma0
        if uncertain:
            error = estimation_error(self.x, self.y, self.sigma0, block, rng)
            u0, w, v0 = map(np.hstack, zip(self.sigma0, self.hidden, error, strict=True))
        bank = Bank(
            len(u0), len(v0), self.request.subgroup, self.lams, self.request.rank, (u0, w, v0)
        )
        rows, signs = deal(len(self.x), block, length * self.request.subgroup, rng)
        return bank._resample(self.x, self.y, rows, signs, self.sigma0[1].size)

    def runs(self, warm_up: int, length: int, block: int, uncertain: bool) -> Floats:
        """Return (runs, length, bank) statistics. A costly chart gets fewer and shorter runs."""
        steps = self.share_of_effort * EFFORT / self.step_cost
        count = int(np.clip(steps / (warm_up + length), FEWEST_RUNS, MOST_RUNS))
        length = min(length, max(int(steps / count) - warm_up, self.settling))
        traces = np.empty((count, length, len(self.lams)))

        def job(number: int) -> Floats:
            return self.run(number, warm_up + length, block, uncertain)[warm_up:]

        for number, trace in enumerate(in_parallel(job, range(count), self.request.workers)):
            traces[number] = trace
            if self.share_of_progress:
                self.request.report(self.share_of_progress * (number + 1) / count)
        if not traces.max() > 0:
            raise InputError("x and y never vary in the same rows, so no limit can be found")
        return traces

    @property
    def settling(self) -> int:
        """Subgroups after which the slowest chart has forgotten that it started from zero."""
        return min(
            int(parameters.SETTLING_MEMORIES / min(self.lams)) + 1, parameters.LONGEST_SETTLING
        )

    def classic_runs(self, arl0: float) -> Floats:
        """The paper's: independent rows, known parameters, and a chart that starts from zero."""
        return self.runs(
            0,
            int(min(parameters.CLASSIC_ARLS * arl0, parameters.LONGEST_CLASSIC_RUN)),
            1,
            uncertain=False,
        )

    def robust_runs(self, arl0: float) -> Floats:
        """For a settled chart, with dependent rows and with Sigma0 as uncertain as it is."""
        length = int(np.clip(arl0, *parameters.RUN_LENGTHS))
        return self.runs(self.settling, length, self.block_length(), uncertain=True)

    def block_length(self) -> int:
        """Keep rows together for as long as that makes the statistic clearly larger."""
        # Subtracting a running level leaves neighbouring rows a little dependent: too little to
        # show below, yet enough to matter on wide sides. So short blocks are for short histories.
        rows = len(self.x)
        least = max(
            b for b in parameters.BLOCKS[:-1] if b == 1 or parameters.AMPLE_BLOCKS * b <= rows
        )
        blocks = [
            b
            for b in parameters.BLOCKS
            if b == least or least < b <= rows / parameters.FEWEST_BLOCKS
        ]
        steps = self.share_of_effort * EFFORT * parameters.BLOCK_EFFORT / self.step_cost
        length = int(np.clip(steps, 2 * self.settling, parameters.LONGEST_BLOCK_TRIAL))

        def quantiles(block: int) -> Floats:
            trace = self.run(MOST_RUNS + block, length, block, uncertain=False)
            levels = [0.5, parameters.BLOCK_QUANTILE]
            return np.asarray(np.quantile(trace[self.settling :], levels, axis=0))

        middles, heights = np.stack(
            list(in_parallel(quantiles, blocks, self.request.workers)), axis=1
        )
        # In units of the statistic's own scatter, which is small when the sides are wide.
        growth = (heights - heights[0]) / np.maximum(heights[0] - middles[0], 1e-300)
        needed = parameters.LEAST_BLOCK_GROWTH * np.arange(len(blocks))
        return blocks[int(np.argmax(growth.mean(axis=1) - needed))]
