"""Learns the conditioning of one side from its history."""

import numpy as np

from edgeisvd.spc import conditioning as table
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.conditioning import RunningSide, Side
from edgeisvd.spc.fit.parameters import FEWEST_READINGS
from edgeisvd.spc.fit.runs import centre_runs
from edgeisvd.spc.fit.side_fitting import COLUMNS_AT_ONCE, FittedSide, moments
from edgeisvd.spc.robust import parameters
from edgeisvd.spc.rows.operation import breaks_in


def _autoregression(scaled: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit AR(2) to each column, leaving out spikes. Return the coefficients and residual sd."""
    complete = np.isfinite(scaled[2:] + scaled[1:-1] + scaled[:-2])
    filled = np.nan_to_num(scaled, posinf=0, neginf=0)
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
        calm[1:] &= calm[:-1].copy()
        calm[1:] &= calm[:-1].copy()
        # A coarse sensor's rare steps are all that it has to say, and no spikes.
        remaining = (residuals**2 * calm).sum(axis=0) / count
        calm |= remaining < parameters.AR_COARSE * sd**2
        if calm[kept].all():
            break
        kept = kept & calm
    return ar1, ar2, np.where(enough & (sd > 1e-7), sd, 1)


def _longest_repeat(raw: Floats) -> Floats:
    present = np.isfinite(raw)
    steps = np.arange(len(raw))[:, None]
    held = np.take_along_axis(raw, np.maximum.accumulate(steps * present, axis=0), axis=0)
    changed = np.vstack([present[:1], held[1:] != held[:-1]])
    readings = np.cumsum(present, axis=0)
    repeats = readings - np.maximum.accumulate(readings * changed, axis=0)
    return np.asarray(repeats.max(axis=0), dtype=np.float64)


def fit_settings(raw: Floats) -> Floats:
    """Return the conditioning's table of settings, but for the usual spread."""
    settings = np.zeros((table.SETTINGS, raw.shape[1]))
    for start in range(0, raw.shape[1], COLUMNS_AT_ONCE):
        columns = slice(start, start + COLUMNS_AT_ONCE)
        part, found = raw[:, columns], settings[:, columns]
        found[table.MEAN], found[table.PER_SD] = moments(part)
        with np.errstate(invalid="ignore"):
            scaled = (part - found[table.MEAN]) * found[table.PER_SD]
            centre_runs(scaled, breaks_in(raw))
            found[table.AR1], found[table.AR2], residual_sd = _autoregression(scaled)
        found[table.PER_RESIDUAL_SD] = 1 / residual_sd
        repeats = _longest_repeat(part)
        found[table.FROZEN_AFTER] = parameters.FROZEN_REPEATS + parameters.FROZEN_FACTOR * repeats
    return settings


def without_drift(raw: Floats, settings: Floats, tuning: dict[str, float]) -> Floats:
    """Return the readings less their running level, in standard deviations. Unused ones are NaN."""
    settings = settings.copy()
    settings[[table.AR1, table.AR2]], settings[table.PER_RESIDUAL_SD] = 0, 1
    unscaled = tuning | {"deadband": 1e12}
    side = Side(("",) * raw.shape[1], settings, unscaled, np.zeros((2, raw.shape[1])))
    values, gains, _ = RunningSide(side).apply(raw)
    assert gains is not None
    return np.where(gains > 0, values, np.nan)


def settings_for_drift(settings: Floats, detrended: Floats) -> Floats:
    """Fit the AR(2) to what the running level leaves.

    Fitted to the readings themselves it would take the drift for memory, and add to the noise.
    """
    settings = settings.copy()
    for start in range(0, detrended.shape[1], COLUMNS_AT_ONCE):
        columns = slice(start, start + COLUMNS_AT_ONCE)
        ar1, ar2, residual_sd = _autoregression(detrended[:, columns])
        settings[[table.AR1, table.AR2, table.PER_RESIDUAL_SD], columns] = ar1, ar2, 1 / residual_sd
    return settings


def fit_conditioning(
    raw: Floats, names: tuple[str, ...], settings: Floats, tuning: dict[str, float]
) -> FittedSide:
    """Complete the settings by one pass, which shows how far the running figures stray."""
    side = Side(names, settings, tuning, np.zeros((2, len(names))))
    running = RunningSide(side)
    values, highest = np.empty_like(raw), np.zeros((3, len(names)))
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
