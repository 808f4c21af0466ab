"""The features of a waveform, none of which depends on its phase."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from msgspec.structs import force_setattr

from edgeisvd.errors import InputError
from edgeisvd.features.frames import Definition, as_floats
from edgeisvd.spc.arrays import Floats, number_in, whole_number

FEWEST_SAMPLES, MOST_SAMPLES, MOST_BANDS = 4, 65_536, 256
NO_POWER = 1e-30  # -300 dB


class Spectrum(Definition, frozen=True, tag="spectrum"):
    """Frames of so many samples, as `spectrum` treats them."""

    samples: int
    bands: int | tuple[float, ...] = 8
    rate: float | None = None

    def __post_init__(self) -> None:
        samples = whole_number("samples", self.samples, FEWEST_SAMPLES)
        if samples > MOST_SAMPLES:
            raise InputError(f"a frame may have at most {MOST_SAMPLES:,} samples, not {samples:,}")
        force_setattr(self, "samples", samples)
        if self.rate is not None:
            force_setattr(self, "rate", number_in("rate", self.rate, 0, 1e15))
        if np.ndim(self.bands) == 0:
            count = whole_number("bands", self.bands, 1)
            force_setattr(self, "bands", count)
        else:
            force_setattr(self, "bands", edges := self._checked_edges())
            count = len(edges) - 1
        if count > (most := min(MOST_BANDS, samples // 2)):
            raise InputError(f"frames of {samples} samples allow {most} bands, not {count}")
        if (empty := np.flatnonzero(np.diff(self._first_lines) == 0)).size:
            spacing = (self.rate or 1) / samples
            raise InputError(
                f"the band {self._labels[3 + empty[0]]} holds no line of the spectrum, whose "
                f"lines are {spacing:g} Hz apart"
            )

    def _checked_edges(self) -> tuple[float, ...]:
        edges = as_floats(self.bands, "the bands' edges")
        if self.rate is None:
            raise InputError("edges in Hz need the rate, in samples a second")
        if edges.ndim > 1 or len(edges) < 2 or not (edges[0] >= 0 and (np.diff(edges) > 0).all()):
            raise InputError("bands must be a count, or two or more rising edges in Hz")
        if edges[-1] > self.rate / 2:
            raise InputError(
                f"the edge {edges[-1]:g} Hz is above half the rate, {self.rate / 2:g} Hz"
            )
        return tuple(edges.tolist())

    @property
    def size(self) -> int:
        return self.samples

    @cached_property
    def _edges(self) -> Floats:
        if isinstance(self.bands, tuple):
            return np.array(self.bands)
        return np.linspace(0, (self.rate or 1) / 2, self.bands + 1)

    @cached_property
    def _first_lines(self) -> Any:
        """A band has the lines above its lower edge, up to and with its upper one."""
        return np.floor(self._edges * self.samples / (self.rate or 1) + 1e-9).astype(np.intp) + 1

    @cached_property
    def _labels(self) -> list[str]:
        edges = [np.format_float_positional(e, 6, fractional=False, trim="-") for e in self._edges]
        bands = [
            f"{low}-{high} Hz" if self.rate else f"band {number}"
            for number, (low, high) in enumerate(pairwise(edges), 1)
        ]
        return ["level", "crest", "kurtosis", *bands]

    @cached_property
    def _window(self) -> Floats:
        """Hann's, scaled so that the bands' powers add up to the variance."""
        window = np.hanning(self.samples + 1)[:-1]
        return np.asarray(window * np.sqrt(2 / (self.samples * (window @ window))))

    def _features(self, frames: Floats) -> Floats:
        result, n, lines = (
            np.empty((len(frames), len(self._labels))),
            self.samples,
            self._first_lines,
        )
        centred = frames - frames[:, :1]  # exactly 0 for a flat frame
        centred -= centred.sum(axis=1, keepdims=True) / n
        squares = centred * centred
        variance = squares.sum(axis=1) / n
        result[:, 0] = np.sqrt(variance)
        is_flat = variance < 1e-140
        variance[is_flat] = 1
        result[:, 1] = np.sqrt(squares.max(axis=1) / variance)
        squares *= squares
        result[:, 2] = squares.sum(axis=1) / n / variance**2
        result[is_flat, 1:3] = 1
        centred *= self._window
        parts = np.ascontiguousarray(np.fft.rfft(centred)).view(np.float64)[:, : 2 * lines[-1]]
        power = np.add.reduceat(parts * parts, 2 * lines[:-1], axis=1)
        result[:, 3:] = 10 * np.log10(power + NO_POWER)
        return result


def spectrum(waves: Any, bands: int | Sequence[float] = 8, rate: float | None = None) -> Floats:
    """Return each frame's level, crest factor, kurtosis and power in bands: (rows, 3 + bands).

    waves: (rows, samples). The level is the RMS about the frame's mean, and the powers are in dB.
    bands: how many of equal width, up to half the rate; or their edges in Hz.
    rate: samples a second.

    A frame with a missing sample gives NaN. `Spectrum(...).names` names the columns.

    >>> tone = np.sin(2 * np.pi * 200 * np.arange(1000) / 1000)
    >>> spectrum([tone], bands=[150, 250], rate=1000).round(1).tolist()
    [[0.7, 1.3, 1.5, -3.0]]
    """
    frames = as_floats(waves, "the waves")
    if frames.ndim not in (1, 2):
        raise InputError(f"the waves must be (rows, samples), not {frames.shape}")
    return Spectrum(frames.shape[-1], bands, rate)(frames)  # type: ignore[arg-type]
