"""(2): predicts each sensor from all the others, in time and memory linear in the sensors."""

from typing import NamedTuple

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.faults import parameters
from edgeisvd.spc.fit.pieces import Reals


class Regression(NamedTuple):
    """The residuals of a standardised row z are gain * (z - W^T W z), with the loadings W."""

    loadings: Floats
    gain: Floats
    partner: Floats


def fit_regression(z: Reals) -> Regression:
    """`z` has centred rows, with 0 for missing readings.

    I - W^T W is a multiple of the inverse covariance, in which the directions beyond the strongest
    share one variance. Dividing its rows by its diagonal leaves each sensor out of its own
    prediction.
    """
    rows, sensors = z.shape
    variances, directions = _strongest_directions(z)
    total = np.einsum("ij,ij->j", z, z).sum(dtype=np.float64)
    rest = (total / rows - variances.sum()) / (sensors - len(variances))
    if sensors > parameters.MOST_COMPONENTS + 1:
        # Marchenko and Pastur's edge: weaker directions are what noise alone would show.
        kept = variances > rest * (1 + np.sqrt(sensors / rows)) ** 2
        rest += (variances[~kept] - rest).sum() / (sensors - kept.sum())
        variances, directions = variances[kept], directions[kept]
    shares = 1 - (max(rest, 0) + parameters.RIDGE) / (variances + parameters.RIDGE)
    loadings = np.ascontiguousarray(np.sqrt(np.maximum(shares, 0))[:, None] * directions)
    gain = 1 / (1 - (loadings**2).sum(axis=0))
    return Regression(loadings, gain, _partners(loadings, gain))


def _strongest_directions(z: Reals) -> tuple[Floats, Floats]:
    """Return variances, and their directions as rows."""
    rows, sensors = z.shape
    count = min(sensors - 1, parameters.MOST_COMPONENTS)
    if sensors <= 4 * parameters.MOST_COMPONENTS:
        basis = np.eye(sensors)
    else:
        basis = np.random.default_rng(0).standard_normal((sensors, count))
        for _ in range(3):
            basis = np.linalg.qr((basis.T.astype(z.dtype) @ z.T @ z).T.astype(np.float64))[0]
    along = (z @ basis.astype(z.dtype)).astype(np.float64, copy=False)
    variances, turn = np.linalg.eigh(along.T @ along / rows)
    return np.maximum(variances[-count:], 0), (basis @ turn[:, -count:]).T


def _partners(loadings: Floats, gain: Floats) -> Floats:
    """The sensor that each one's prediction rests on most, or itself if there is none such."""
    partner = np.arange(len(gain))
    # Only a sensor with a large gain can have a large partial correlation, and few have one.
    needed = parameters.PARTNER_CORRELATION
    candidates = np.argsort(-gain, kind="stable")[: 4 * parameters.MOST_COMPONENTS]
    scaled = (loadings * np.sqrt(gain))[:, candidates]
    correlations = np.abs(scaled.T @ scaled)
    np.fill_diagonal(correlations, 0)
    tied = correlations.max(axis=1) > needed
    partner[candidates[tied]] = candidates[correlations.argmax(axis=1)[tied]]
    return partner.astype(np.float64)
