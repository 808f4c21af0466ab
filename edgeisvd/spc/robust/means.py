"""The means of several rows, as a slow time scale takes them."""

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.rows.operation import BREAK, breaks_in


def means_of(raw: Floats, span: int) -> Floats:
    if span == 1:
        return raw
    sums, counts = np.zeros((2, len(raw) // span, raw.shape[1]))
    for offset in range(span):
        rows = raw[offset::span][: len(sums)]
        present = np.isfinite(rows)
        sums += np.where(present, rows, 0)
        counts += present
    means = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
    means[breaks_in(raw)[: len(means) * span].reshape(-1, span).any(axis=1)] = BREAK
    return means
