"""Learns one side's scaling or conditioning from its history."""

from dataclasses import dataclass

import numpy as np

from edgeisvd._text import listing
from edgeisvd.errors import InputError
from edgeisvd.spc import conditioning as table
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.conditioning import RunningSide, Side
from edgeisvd.spc.fit.runs import centre_runs
from edgeisvd.spc.rows.operation import breaks_in

FEWEST_READINGS = 10
COLUMNS_AT_ONCE = 256  # bounds the temporaries of a wide side


@dataclass(frozen=True, eq=False)
class FittedSide:
    """A side's settings, and its history after them."""

    side: Side
    values: Floats  # the history as the chart would see it


def _moments(raw: Floats) -> tuple[Floats, Floats]:
    """Return each column's mean and 1 / sd; the latter is 0 for a constant or empty column."""
    present = np.isfinite(raw)
    count = present.sum(axis=0)
    first = np.nan_to_num(raw[present.argmax(axis=0), np.arange(raw.shape[1])], posinf=0, neginf=0)
    # Measured from one of its own readings, a constant column gives exactly zero.
    offsets = np.where(present, raw - first, 0)
    centre = offsets.sum(axis=0) / np.maximum(count, 1)
    sd = np.sqrt((((offsets - centre) * present) ** 2).sum(axis=0) / np.maximum(count - 1, 1))
    varies = (sd > 1e-14 * np.abs(first)) & (count >= min(FEWEST_READINGS, len(raw)))
    return np.where(varies, first + centre, first), np.where(varies, 1 / np.where(varies, sd, 1), 0)


def _autoregression(scaled: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit AR(2) to each column, leaving out spikes. Return the coefficients and residual sd."""
    complete = np.isfinite(scaled[2:] + scaled[1:-1] + scaled[:-2])
    filled = np.nan_to_num(scaled, posinf=0, neginf=0)
    now, lag1, lag2 = filled[2:], filled[1:-1], filled[:-2]
    kept = complete
    for _ in range(3):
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
        calm = np.abs(residuals) <= 6 * sd
        calm[1:] &= calm[:-1].copy()
        calm[1:] &= calm[:-1].copy()
        # A coarse sensor's rare steps are all that it has to say, and no spikes.
        remaining = (residuals**2 * calm).sum(axis=0) / count
        kept = kept & (calm | (remaining < 1e-4 * sd**2))
    return ar1, ar2, np.where(enough & (sd > 1e-7), sd, 1)


def _longest_repeat(raw: Floats) -> Floats:
    present = np.isfinite(raw)
    steps = np.arange(len(raw))[:, None]
    held = np.take_along_axis(raw, np.maximum.accumulate(steps * present, axis=0), axis=0)
    changed = np.vstack([present[:1], held[1:] != held[:-1]])
    readings = np.cumsum(present, axis=0)
    repeats = readings - np.maximum.accumulate(readings * changed, axis=0)
    return np.asarray(repeats.max(axis=0), dtype=np.float64)


def refuse_empty(settings: Floats, label: str, names: tuple[str, ...]) -> None:
    if not settings[table.PER_SD].any():
        raise InputError(f"every sensor of {label} is constant or empty: {listing(names)}")


def fit_scaling(raw: Floats, names: tuple[str, ...], scale: bool) -> FittedSide:
    settings = np.zeros((table.SETTINGS, len(names)))
    for start in range(0, len(names), COLUMNS_AT_ONCE):
        columns = slice(start, start + COLUMNS_AT_ONCE)
        mean, per_sd = _moments(raw[:, columns])
        settings[table.MEAN, columns] = mean
        settings[table.PER_SD, columns] = per_sd if scale else per_sd > 0
    side = Side(names, settings, None, np.zeros((2, len(names))))
    return FittedSide(side, RunningSide(side).apply(raw)[0])


def fit_settings(raw: Floats) -> Floats:
    """Return the conditioning's table of settings, but for the usual spread."""
    settings = np.zeros((table.SETTINGS, raw.shape[1]))
    for start in range(0, raw.shape[1], COLUMNS_AT_ONCE):
        columns = slice(start, start + COLUMNS_AT_ONCE)
        part, its = raw[:, columns], settings[:, columns]
        its[table.MEAN], its[table.PER_SD] = _moments(part)
        with np.errstate(invalid="ignore"):
            scaled = (part - its[table.MEAN]) * its[table.PER_SD]
            centre_runs(scaled, breaks_in(raw))
            its[table.AR1], its[table.AR2], residual_sd = _autoregression(scaled)
        its[table.PER_RESIDUAL_SD] = 1 / residual_sd
        its[table.FROZEN_AFTER] = 5 + 3 * _longest_repeat(part)
    return settings


def fit_conditioning(
    raw: Floats, names: tuple[str, ...], settings: Floats, tuning: dict[str, float]
) -> FittedSide:
    """Complete the settings by one pass, which shows how far the running figures stray."""
    side = Side(names, settings, tuning, np.zeros((2, len(names))))
    running = RunningSide(side)
    values, highest = np.empty_like(raw), np.zeros((3, len(names)))
    for start in range(0, len(raw), 10):
        values[start : start + 10] = running.apply(raw[start : start + 10])[0]
        strays = np.abs(running.memory[[table.OFFSET, table.ROUGHNESS, table.SLOW]])
        np.maximum(highest, strays, out=highest)
    side.advice_limits[0] = np.maximum(2 * highest[0], 0.75)
    side.advice_limits[1] = np.maximum(1.25 * highest[1], 1.7)
    settings[table.USUAL_SPREAD] = np.maximum(np.sqrt(highest[2] / tuning["deadband"]), 1.05)
    return FittedSide(side, values)
