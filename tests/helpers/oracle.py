"""Algorithm 1 as the paper prints it: m + J rank-one steps, then one truncation."""

import numpy as np


def _extend(basis, vector):
    """Return the basis with the vector's new direction, if it has one, and its coordinates."""
    inside = basis.T @ vector
    rest = vector - basis @ inside
    correction = basis.T @ rest  # one pass loses orthogonality on rank-deficient input
    rest, inside = rest - basis @ correction, inside + correction
    length = np.linalg.norm(rest)
    if length <= 1e-14 * np.linalg.norm(vector) or basis.shape[1] == len(vector):
        return basis, inside
    return np.column_stack([basis, rest / length]), np.append(inside, length)


def brand_step(u, s, v, a, b):
    if not (a.any() and b.any()):
        return u, s, v
    (u, left), (v, right) = _extend(u, a), _extend(v, b)
    core = np.outer(left, right)
    core[: len(s), : len(s)] += np.diag(s)
    core_u, s, core_vt = np.linalg.svd(core, full_matrices=False)
    return u @ core_u, s, v @ core_vt.T


class Literal:
    def __init__(self, p, q, lam, rank, sigma0=None):
        self.factors = np.zeros((p, 0)), np.zeros(0), np.zeros((q, 0))
        self.lam, self.rank, self.sigma0 = lam, rank, sigma0 or self.factors

    def update(self, x, y):
        (u, s, v), m, r = self.factors, len(x), self.rank
        s = s * m * (1 - self.lam) / self.lam
        for a, b in zip(x, y, strict=True):
            u, s, v = brand_step(u, s, v, a, b)
        s = s / m
        u0, w, v0 = self.sigma0
        for j, s0 in enumerate(np.sqrt(w)):
            u, s, v = brand_step(u, s, v, s0 * u0[:, j], -s0 * v0[:, j])
        self.factors = u[:, :r], self.lam * s[:r], v[:, :r]
        return self.factors[1][0] if s.size else 0.0


class Dense:
    """The paper's benchmark: the whole matrix, and its singular values alone."""

    def __init__(self, p, q, lam, rank=None, sigma0=None):
        self.lam, self.d = lam, np.zeros((p, q))
        self.drift = None if sigma0 is None else lam * (sigma0[0] * sigma0[1]) @ sigma0[2].T

    def update(self, x, y):
        self.d *= 1 - self.lam
        self.d += (self.lam / len(x)) * (x.T @ y)
        if self.drift is not None:
            self.d -= self.drift
        return np.linalg.svd(self.d, compute_uv=False)[0]
