"""Learns the conditioning of one side from its history."""

import numpy as np

from edgeisvd.spc import conditioning as table
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.conditioning import RunningSide, Side
from edgeisvd.spc.fit.parameters import FEWEST_READINGS
from edgeisvd.spc.fit.pieces import column_blocks, row_blocks
from edgeisvd.spc.fit.runs import centre_runs
from edgeisvd.spc.fit.side_fitting import FittedSide, moments
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.robust.means import means_of
from edgeisvd.spc.rows.operation import breaks_in


def _autoregression(scaled: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit AR(2) to each column, leaving out spikes. Return the coefficients and residual sd."""
    complete = np.isfinite(scaled[2:] + scaled[1:-1] + scaled[:-2])
    filled = np.where(np.isfinite(scaled), scaled, 0)
    now, lag1, lag2 = filled[2:], filled[1:-1], filled[:-2]
    kept = complete
    for _ in range(parameters.AR_ROUNDS):
        count = np.maximum(kept.sum(axis=0), 1)
        z, a, b = ((v - (v * kept).sum(axis=0) / count) * kept for v in (now, lag1, lag2))
        aa, ab, bb, az, bz = (
            np.einsum("ij,ij->j", *pair) for pair in ((a, a), (a, b), (b, b), (a, z), (b, z))
        )
        aa, bb = aa * (1 + 1e-6) + 1e-12, bb * (1 + 1e-6) + 1e-12
        enough = count >= FEWEST_READINGS
        ar1 = np.clip((az * bb - bz * ab) / (aa * bb - ab**2), -2, 2) * enough
        ar2 = np.clip((bz * aa - az * ab) / (aa * bb - ab**2), -1, 1) * enough
        residuals = z - ar1 * a - ar2 * b
        sd = np.sqrt((residuals**2).sum(axis=0) / count)
        calm = np.abs(residuals) <= parameters.AR_SPIKE * sd
        calm[1:] &= calm[:-1].copy("K")
        calm[1:] &= calm[:-1].copy("K")
        # A coarse sensor's rare steps are all that it has to say, and no spikes.
        remaining = (residuals**2 * calm).sum(axis=0) / count
        calm |= remaining < parameters.AR_COARSE * sd**2
        if not (kept & ~calm).any():
            break
        kept = kept & calm
    return ar1, ar2, np.where(enough & (sd > 1e-7), sd, 1)


def _longest_repeat(raw: Floats) -> Floats:
    longest, present = np.zeros(raw.shape[1]), np.isfinite(raw)
    for column in np.flatnonzero((raw[1:] == raw[:-1]).any(axis=0) | ~present.all(axis=0)):
        readings = raw[:, column][present[:, column]]
        changes = np.flatnonzero(np.r_[True, readings[1:] != readings[:-1], True])
        longest[column] = np.diff(changes).max() - 1
    return longest


def fit_settings(raw: Floats) -> Floats:
    """Return the conditioning's table of settings, but for the usual spread."""
    settings, breaks = np.zeros((table.SETTINGS, raw.shape[1])), breaks_in(raw)
    for columns, part in column_blocks(raw):
        found = settings[:, columns]
        found[table.MEAN], found[table.PER_SD] = moments(part)
        with np.errstate(invalid="ignore"):
            scaled = (part - found[table.MEAN]) * found[table.PER_SD]
            centre_runs(scaled, breaks)
            found[table.AR1], found[table.AR2], residual_sd = _autoregression(scaled)
        found[table.PER_RESIDUAL_SD] = 1 / residual_sd
        repeats = _longest_repeat(part)
        found[table.FROZEN_AFTER] = parameters.FROZEN_REPEATS + parameters.FROZEN_FACTOR * repeats
    return settings


def means_in_pieces(raw: Floats, span: int) -> Floats:
    """As `means_of`, whose temporaries are several times its result."""
    if span == 1:
        return raw
    means = np.empty((len(raw) // span, raw.shape[1]))
    for rows in row_blocks(means):
        means[rows] = means_of(raw[rows.start * span : rows.stop * span], span)
    return means


def without_drift(raw: Floats, settings: Floats, tuning: dict[str, float]) -> Floats:
    """Return the readings less their running level, in standard deviations. Unused ones are NaN."""
    settings = settings.copy()
    settings[[table.AR1, table.AR2]], settings[table.PER_RESIDUAL_SD] = 0, 1
    unscaled = tuning | {"deadband": 1e12}
    side = Side(("",) * raw.shape[1], settings, unscaled, np.zeros((2, raw.shape[1])))
    running, detrended = RunningSide(side), np.empty_like(raw)
    for rows in row_blocks(raw):
        values, gains, _ = running.apply(raw[rows])
        assert gains is not None
        detrended[rows] = np.where(gains > 0, values, np.nan)
    return detrended


def settings_for_drift(settings: Floats, detrended: Floats) -> Floats:
    """Fit the AR(2) to what the running level leaves.

    Fitted to the readings themselves it would take the drift for memory, and add to the noise.
    """
    settings = settings.copy()
    for columns, part in column_blocks(detrended):
        ar1, ar2, residual_sd = _autoregression(part)
        settings[[table.AR1, table.AR2, table.PER_RESIDUAL_SD], columns] = ar1, ar2, 1 / residual_sd
    return settings


def fit_conditioning(
    raw: Floats,
    names: tuple[str, ...],
    settings: Floats,
    tuning: dict[str, float],
    in_place: bool = False,
) -> FittedSide:
    """Complete the settings by one pass, which shows how far the running figures stray."""
    side = Side(names, settings, tuning, np.zeros((2, len(names))))
    running = RunningSide(side)
    values, highest = raw if in_place else np.empty_like(raw), np.zeros((3, len(names)))
    step = max(parameters.STRAY_ROWS, len(raw) // parameters.MOST_STRAYS)
    for start in range(0, len(raw), step):
        values[start : start + step] = running.apply(raw[start : start + step])[0]
        strays = np.abs(running.memory[[table.OFFSET, table.ROUGHNESS, table.SLOW]])
        np.maximum(highest, strays, out=highest)
    side.advice_limits[0] = np.maximum(
        parameters.SHIFTED_FACTOR * highest[0], parameters.LEAST_SHIFTED
    )
    side.advice_limits[1] = np.maximum(parameters.NOISY_FACTOR * highest[1], parameters.LEAST_NOISY)
    spread = np.sqrt(highest[2] / tuning["deadband"])
    settings[table.USUAL_SPREAD] = np.maximum(spread, parameters.LEAST_USUAL_SPREAD)
    return FittedSide(side, values)
