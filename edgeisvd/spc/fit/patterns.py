"""Estimates Sigma0, the links that are normal. Wide sides never meet in a p x q matrix."""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from edgeisvd.spc.arrays import Floats, Sigma0
from edgeisvd.spc.fit import parameters
from edgeisvd.spc.fit.pieces import Reals, side_by_side

LARGEST_DENSE = 40_000  # entries
EXTRA_VECTORS = 8  # make a subspace iteration converge sooner


def no_patterns(p: int, q: int) -> Sigma0:
    return np.zeros((p, 0)), np.zeros(0), np.zeros((q, 0))


def _bases(vectors: Floats) -> Floats:
    """Make the rows of each matrix orthonormal."""
    return np.linalg.qr(vectors.swapaxes(1, 2))[0].swapaxes(1, 2)


def _is_dense(x: Reals, y: Reals, count: int) -> bool:
    p, q = x.shape[1], y.shape[1]
    return bool(p * q <= LARGEST_DENSE or min(p, q) <= count + EXTRA_VECTORS)


def leading(
    x: Reals,
    y: Reals,
    weights: Floats,
    known: Sigma0,
    count: int,
    rng: np.random.Generator,
    helper: Executor | None = None,
) -> Sigma0:
    """Return the top of the SVD of x^T diag(weights) y, outside the spans of the known patterns."""
    if not _is_dense(x, y, count):
        start = rng.standard_normal((x.shape[1], count + EXTRA_VECTORS))
        return _iterated(x, y, [(weights, start)], known, count, helper)[0]
    u0, _, v0 = known
    cross = (x.T * weights) @ y if x.shape[1] <= y.shape[1] else x.T @ (y * weights[:, None])
    cross -= u0 @ (u0.T @ cross)
    u, s, vt = np.linalg.svd(cross - (cross @ v0) @ v0.T, full_matrices=False)
    return u[:, :count], s[:count], vt[:count].T


def _iterated(
    x: Reals,
    y: Reals,
    searches: list[tuple[Floats, Floats]],
    known: Sigma0,
    count: int,
    helper: Executor | None,
) -> list[Sigma0]:
    """Do `leading` by subspace iteration, for several weights and starts in the same passes."""
    u0, _, v0 = known
    weights = np.array([weights for weights, _ in searches], x.dtype)[:, None]
    halves = np.s_[: len(x) // 2], np.s_[len(x) // 2 :]  # even on one thread, to round alike

    def across(start: Reals, end: Reals, known_end: Floats, vectors: Floats) -> Floats:
        each = *vectors.shape[:2], -1
        stacked = vectors.astype(start.dtype, order="C").reshape(-1, start.shape[1])

        def part(rows: slice) -> Reals:
            along = stacked @ start[rows].T
            weighted = (along.reshape(each) * weights[..., rows]).reshape(along.shape)
            return np.asarray(weighted @ end[rows])

        first, second = side_by_side([partial(part, rows) for rows in halves], helper)
        result = np.add(first, second, dtype=np.float64)
        return np.asarray(result - result @ known_end @ known_end.T).reshape(each)

    right = across(x, y, v0, np.array([start.T for _, start in searches]))
    for _ in range(3):
        left = _bases(across(y, x, u0, _bases(right)))
        right = across(x, y, v0, left)
    found = []
    for basis, image in zip(left, right, strict=True):
        v, s, ut = np.linalg.svd(image.T, full_matrices=False)
        found.append((basis.T @ ut[:count].T, s[:count], v[:, :count]))
    return found


def _chance_strengths(
    x: Reals, y: Reals, known: Sigma0, draws: int, rng: np.random.Generator, helper: Executor | None
) -> list[float]:
    rows = len(x)
    block = max(1, min(parameters.NULL_BLOCK, rows // parameters.AMPLE_BLOCKS))
    weights = (block_signs(rows, block, rng) / rows for _ in range(draws))
    if _is_dense(x, y, 1):
        found = [leading(x, y, signed, known, 1, rng) for signed in weights]
    else:
        shape = x.shape[1], 1 + EXTRA_VECTORS
        searches = [(signed, rng.standard_normal(shape)) for signed in weights]
        found = _iterated(x, y, searches, known, 1, helper)
    return [strengths[0] for _, strengths, _ in found]


def block_signs(rows: int, block: int, rng: np.random.Generator) -> Floats:
    signs = rng.integers(0, 2, rows // block + 2) * 2.0 - 1
    return np.repeat(signs, block)[rng.integers(block) :][:rows]


def estimate_sigma0(
    x: Reals, y: Reals, count: int | None, rng: np.random.Generator, helper: Executor | None = None
) -> tuple[Sigma0, Sigma0]:
    """Return `count` patterns, or as many as stand out from chance; and one that may be hidden.

    Chance is measured by flipping the signs of blocks of rows, which destroys any link but keeps
    each side's own correlation and the bursts that the sides share. A real link can be too weak
    to stand out and still bias a slow chart, so the limit must allow for the next pattern too.
    """
    rows, none = len(x), no_patterns(x.shape[1], y.shape[1])
    most = min(parameters.MOST_PATTERNS if count is None else count, x.shape[1], y.shape[1])
    u, s, v = leading(x, y, np.full(rows, 1 / rows), none, most + 1, rng, helper)
    large = x.size + y.size >= parameters.LARGE_HISTORY or x.shape[1] * y.shape[1] > LARGEST_DENSE
    draws = parameters.LARGE_NULL_DRAWS if large else parameters.NULL_DRAWS
    kept = count or 0
    while kept < len(s) and s[kept] > 1e-12 * s[0]:
        known = u[:, :kept], s[:kept], v[:, :kept]
        chance = _chance_strengths(x, y, known, draws, rng, helper)
        spread = max(
            np.std(chance, ddof=1), parameters.LEAST_NULL_SPREAD * np.mean(chance), 1e-12 * s[0]
        )
        standing = (s - np.mean(chance)) / spread
        above = min(int(np.count_nonzero(standing > parameters.STANDS_OUT)), most)
        if above <= kept:
            real = parameters.real_share(standing[kept])
            return known, (u[:, kept, None], s[kept, None] * real, v[:, kept, None])
        kept = above
    return (u[:, :kept], s[:kept], v[:, :kept]), none


def estimation_error(
    x: Floats, y: Floats, sigma0: Sigma0, block: int, rng: np.random.Generator
) -> Sigma0:
    """Draw the error that Sigma0 might have had from another history, as a few patterns.

    To first order this is the part of the sample's error E that touches the kept patterns:
    U0 U0^T E + (I - U0 U0^T) E V0 V0^T.
    """
    u0, w, v0 = sigma0
    if not w.size:
        return sigma0
    weights = block_signs(len(x), block, rng) / len(x)
    along_u = y.T @ (weights[:, None] * (x @ u0)) - weights.sum() * v0 * w
    along_v = x.T @ (weights[:, None] * (y @ v0))
    left, left_r = np.linalg.qr(np.hstack([u0, along_v - u0 @ (u0.T @ along_v)]))
    right, right_r = np.linalg.qr(np.hstack([along_u, v0]))
    u, s, vt = np.linalg.svd(left_r @ right_r.T, full_matrices=False)
    most = parameters.MOST_ERROR_PATTERNS
    return left @ u[:, :most], s[:most], right @ vt[:most].T
