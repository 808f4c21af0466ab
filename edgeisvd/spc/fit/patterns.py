"""Estimates Sigma0, the links that are normal. Wide sides never meet in a p x q matrix."""

import numpy as np

from edgeisvd.spc.arrays import Floats, Sigma0
from edgeisvd.spc.fit import parameters

LARGEST_DENSE = 40_000  # entries


def no_patterns(p: int, q: int) -> Sigma0:
    return np.zeros((p, 0)), np.zeros(0), np.zeros((q, 0))


def _basis(vectors: Floats) -> Floats:
    return np.asarray(np.linalg.qr(vectors)[0], dtype=np.float64)


def leading(
    x: Floats, y: Floats, weights: Floats, known: Sigma0, count: int, rng: np.random.Generator
) -> Sigma0:
    """Return the top of the SVD of x^T diag(weights) y, outside the spans of the known patterns."""
    u0, _, v0 = known
    if x.shape[1] * y.shape[1] <= LARGEST_DENSE or min(x.shape[1], y.shape[1]) <= count + 8:
        cross = (x.T * weights) @ y if x.shape[1] <= y.shape[1] else x.T @ (y * weights[:, None])
        cross -= u0 @ (u0.T @ cross)
        u, s, vt = np.linalg.svd(cross - (cross @ v0) @ v0.T, full_matrices=False)
        return u[:, :count], s[:count], vt[:count].T

    def across(start: Floats, end: Floats, known_end: Floats, vectors: Floats) -> Floats:
        result = end.T @ (weights[:, None] * (start @ vectors))
        return result - known_end @ (known_end.T @ result)

    right = across(x, y, v0, rng.standard_normal((x.shape[1], count + 8)))
    for _ in range(3):  # subspace iteration
        left = _basis(across(y, x, u0, _basis(right)))
        right = across(x, y, v0, left)
    v, s, ut = np.linalg.svd(right, full_matrices=False)
    return left @ ut[:count].T, s[:count], v[:, :count]


def block_signs(rows: int, block: int, rng: np.random.Generator) -> Floats:
    signs = rng.integers(0, 2, rows // block + 2) * 2.0 - 1
    return np.repeat(signs, block)[rng.integers(block) :][:rows]


def estimate_sigma0(
    x: Floats, y: Floats, count: int | None, rng: np.random.Generator
) -> tuple[Sigma0, Sigma0]:
    """Return `count` patterns, or as many as stand out from chance; and one that may be hidden.

    Chance is measured by flipping the signs of blocks of rows, which destroys any link but keeps
    each side's own correlation and the bursts that the sides share. A real link can be too weak
    to stand out and still bias a slow chart, so the limit must allow for the next pattern too.
    """
    rows, none = len(x), no_patterns(x.shape[1], y.shape[1])
    most = min(parameters.MOST_PATTERNS if count is None else count, x.shape[1], y.shape[1])
    u, s, v = leading(x, y, np.full(rows, 1 / rows), none, most + 1, rng)
    large = x.size + y.size >= parameters.LARGE_HISTORY or x.shape[1] * y.shape[1] > LARGEST_DENSE
    draws = parameters.LARGE_NULL_DRAWS if large else parameters.NULL_DRAWS
    block = max(1, min(parameters.NULL_BLOCK, rows // parameters.AMPLE_BLOCKS))
    kept = count or 0
    while kept < len(s) and s[kept] > 1e-12 * s[0]:
        known = u[:, :kept], s[:kept], v[:, :kept]
        chance = [
            leading(x, y, block_signs(rows, block, rng) / rows, known, 1, rng)[1][0]
            for _ in range(draws)
        ]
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
