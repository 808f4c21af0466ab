"""One `chart.update` from Python against its rivals: interleaved, and as medians of ratios."""

import platform
from contextlib import redirect_stdout
from statistics import median
from time import perf_counter

import numpy as np
import scipy.sparse
from helpers.oracle import Dense, Literal

from benchmarks import header, row
from edgeisvd import ISVDChart
from edgeisvd._native.core import KERNELS, Bank

M, RANK, LAM, ROUNDS = 5, 5, 0.02, 25
SIZES = [(10, 20), (100, 200), (1000, 1000), (10_000, 10_000)]


class NumpyBlock:
    """A good NumPy update: QR, QR and one small SVD."""

    def __init__(self, p, q, lam, rank, sigma0=None):
        self.u0, w, self.v0 = sigma0 or (np.zeros((p, 0)), np.zeros(0), np.zeros((q, 0)))
        self.u, self.s, self.v = np.eye(p, rank), np.zeros(rank), np.eye(q, rank)
        self.keep, self.weights = 1 - lam, np.concatenate([np.full(M, lam / M), -lam * w])

    def update(self, x, y):
        qa, ra = np.linalg.qr(np.concatenate([self.u.T, x, self.u0.T]).T)
        qb, rb = np.linalg.qr(np.concatenate([self.v.T, y, self.v0.T]).T)
        weights = np.concatenate([self.keep * self.s, self.weights])
        u, s, vt = np.linalg.svd((ra * weights) @ rb.T, full_matrices=False)
        self.u, self.s, self.v = qa @ u[:, :RANK], s[:RANK], qb @ vt[:RANK].T
        return s[0]


class IncsvdPackage(NumpyBlock):
    """The `incsvd` package, in its exact mode for dense updates."""

    def __init__(self, p, q, lam, rank, sigma0=None):
        from IncSVD.EvolvingMatrix import EvolvingMatrix

        super().__init__(p, q, lam, rank, sigma0)
        start = scipy.sparse.diags(1 / np.arange(1, min(p, q) + 1), shape=(p, q)).tocsr()
        with redirect_stdout(None):
            self.matrix = EvolvingMatrix(start, rank, sparse=False, method="ZhaSimon")
        self.matrix._sigmak *= 0

    def update(self, x, y):
        self.matrix._sigmak *= self.keep  # it has no forgetting of its own
        left = np.concatenate([x, self.u0.T]).T * self.weights
        self.matrix.update_weight(left, np.concatenate([y, self.v0.T]).T)
        return self.matrix._sigmak.max()


def subgroups(p, q, patterns):
    """A pool that is too varied for the branch predictor, and small enough to stay in the cache."""
    rng, count = np.random.default_rng(0), int(np.clip(100_000 // (p + q), 8, 500))
    u0, v0 = (np.linalg.qr(rng.normal(size=(size, 2)))[0][:, :patterns] for size in (p, q))
    causes = rng.normal(size=(count, M, patterns))
    x, y = (rng.normal(size=(count, M, len(f))) + causes @ f.T for f in (u0, v0))
    return list(zip(x, y, strict=True)), (u0, np.ones(patterns), v0) if patterns else None


def seconds_each(chart, pool):
    update, start, count = chart.update, perf_counter(), 0
    while not count or perf_counter() - start < 0.02:
        for x, y in pool:
            update(x, y)
        count += len(pool)
    return (perf_counter() - start) / count


def dgemm_rate():
    a, start = np.ones((800, 800)), perf_counter()
    a @ a
    return 2 * 800**3 / (perf_counter() - start)


def compare(p, q, patterns):
    pool, sigma0 = subgroups(p, q, patterns)
    ours = ISVDChart(p, q, M, LAM, RANK, sigma0=sigma0)
    kinds = [NumpyBlock, Literal, IncsvdPackage, *[Dense] * (p * q <= 10**6)]
    rivals = {kind: kind(p, q, LAM, RANK, sigma0) for kind in kinds}
    for x, y in pool[:8]:
        statistic = ours.update(x, y)
        for kind in (
            NumpyBlock,
            Literal,
            *[IncsvdPackage] * (p >= RANK + M + patterns),
        ):  # its limit
            assert abs(rivals[kind].update(x, y) / statistic - 1) < 1e-6, f"{kind} differs"
    times, shares, ratios = [], [], {kind: [] for kind in kinds}
    k = RANK + M + patterns
    flops = (p + q) * (k * (k + 1) - RANK * (RANK + 1) + 2 * k * RANK)
    for _ in range(ROUNDS):
        for kind, rival in rivals.items():
            times.append(seconds_each(ours, pool))
            part = pool[:1] if kind is Dense and p >= 1000 else pool
            ratios[kind].append(seconds_each(rival, part) / times[-1])
        shares.append(flops / times[-1] / dgemm_rate())
    cells = [
        f"{median(ratios[kind]):,.1f}" if kind in ratios else ""
        for kind in (NumpyBlock, Literal, IncsvdPackage, Dense)
    ]
    share = f"{median(shares):.0%}" if p >= 1000 else ""
    row(f"{p} x {q}", patterns, f"{median(times) * 1e6:.1f}", *cells, f"{ours.nbytes:,}", share)


def kernels():
    header("times the NumPy block update, J = 0", *(f"{p} x {q}" for p, q in SIZES))
    for name in KERNELS[1:]:
        cells = []
        for p, q in SIZES:
            try:
                ours = Bank(p, q, M, [LAM], RANK, None, name)
            except ValueError:  # not on this processor
                break
            pool, block = subgroups(p, q, 0)[0], NumpyBlock(p, q, LAM, RANK)
            ratios = [seconds_each(block, pool) / seconds_each(ours, pool) for _ in range(ROUNDS)]
            cells.append(f"{median(ratios):.1f}")
        if cells:
            row(f"{name} kernels", *cells)


def growth():
    header("p + q", "µs", "ns a sensor", "bytes a sensor")
    charts = {
        n: (ISVDChart(n // 2, n // 2), subgroups(n // 2, n // 2, 0)[0])
        for n in (1000, 3000, 10_000, 30_000, 100_000)
    }
    rounds = [[seconds_each(chart, pool) for chart, pool in charts.values()] for _ in range(ROUNDS)]
    for (size, (chart, _)), seconds in zip(charts.items(), np.median(rounds, axis=0), strict=True):
        row(
            f"{size:,}", f"{seconds * 1e6:.1f}", f"{seconds * 1e9 / size:.1f}", chart.nbytes // size
        )


if __name__ == "__main__":
    print(
        f"{platform.machine()}, {ISVDChart(1, 1)._kernels} kernels, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    )
    header("p x q", "J", "µs", "NumPy block", "literal", "incsvd", "dense SVD", "bytes", "of dgemm")
    for patterns in (0, 2):
        for size in SIZES:
            compare(*size, patterns)
    kernels()
    growth()
