"""What features find that raw waveforms and maps do not, and what they cost."""

import timeit

import numpy as np
from scipy.signal import lfilter

from benchmarks import header, row
from benchmarks.cases import Case
from edgeisvd.features import Spectrum, Surface
from edgeisvd.sim import Fab

SAMPLES, RATE = 1024, 1920
VIBRATION = Spectrum(SAMPLES, 8, RATE)


class Machine:
    """x: frames of broadband noise and a tone of random phase. y: five slow sensors.

    The amplitude of 120-240 Hz varies by 15 % from frame to frame, with the memory of the sensors
    (AR(1) with 0.8). `link` is its correlation with the first sensor; neither side alone changes.
    """

    def __init__(self, seed, features):
        self._rng, self._features = np.random.default_rng(seed), features
        self._memory = np.zeros((1, 6))

    def sample(self, rows, link=0.0):
        rng, lines = self._rng, np.fft.rfftfreq(SAMPLES, 1 / RATE)
        slow, self._memory = lfilter([0.6], [1, -0.8], rng.normal(size=(rows, 6)), 0, self._memory)
        cause = link * slow[:, :1] + np.sqrt(1 - link**2) * slow[:, 5:]
        noise = np.fft.rfft(rng.normal(size=(rows, SAMPLES)))
        noise[:, (lines > 120) & (lines <= 240)] *= np.exp(0.15 * cause)
        phase = 2 * np.pi * (50 * np.arange(SAMPLES) / RATE + rng.random((rows, 1)))
        waves = np.fft.irfft(noise) + np.sin(phase)
        y = slow[:, :5] + 0.3 * rng.normal(size=(rows, 5))
        return VIBRATION(waves) if self._features else waves, y


class WideFab:
    def __init__(self, seed, features):
        self._fab, self._features = Fab(seed, sites=300), features
        self._maps = (
            Surface(self._fab.overlay_sites, vector=True),
            Surface(self._fab.thickness_sites),
        )

    def sample(self, rows, link=0.0):
        sides = self._fab.sample(rows, link)
        return (
            [surface(side) for surface, side in zip(self._maps, sides, strict=True)]
            if self._features
            else sides
        )


def waveforms(runs=100):
    header("1,024-sample frames", "share, no change", "found within 200 subgroups")
    for features in (False, True):
        case = Case(3000, 2, {"features": features}, arl0=10_000, process=Machine)
        shares = [
            np.mean(
                [m.update_many(*p.sample(1000, link)).alarm.any() for p, m, _ in case.settled(runs)]
            )
            for link in (0, 0.8)
        ]
        row("`spectrum`" if features else "raw", *(f"{share:.2f}" for share in shares))


def scores(case, runs, link, subgroups):
    return np.array(
        [m.update_many(*p.sample(5 * subgroups, link)).score for p, m, _ in case.settled(runs)]
    )


def maps(runs=60):
    header("300 sites a side", "share, no change", "link of 0.5: found within 120", "median delay")
    for method, features in (("robust", False), ("robust", True), ("classic", False)):
        case = Case(5000, 2, {"features": features}, method=method, process=WideFab)
        above = scores(case, runs, 0.5, 120) > 1
        delay = np.median(np.where(above.any(axis=1), above.argmax(axis=1) + 1, np.inf))
        name = f"{method}, {'`surface`' if features else 'raw'}"
        row(name, f"{case.share(2 * runs):.2f}", f"{above.any(axis=1).mean():.0%}", f"{delay:.0f}")


def feature_costs():
    rng = np.random.default_rng(0)
    header("µs a frame", "one at a time", "in a block")
    for name, work, size in (
        ("`rfft` of 1,024 samples", np.fft.rfft, 1024),
        ("`spectrum` of 1,024", VIBRATION, 1024),
        ("`rfft` of 16,384", np.fft.rfft, 16_384),
        ("`spectrum` of 16,384", Spectrum(16_384), 16_384),
        ("`surface` of 300 sites", Surface(Fab(sites=300).thickness_sites), 300),
        ("`surface` of 120 x 160 pixels", Surface(shape=(120, 160)), 19_200),
    ):
        frames = rng.normal(size=(200, size))
        singly = min(timeit.repeat(lambda: work(frames[0]), number=200, repeat=9))  # noqa: B023
        block = min(timeit.repeat(lambda: work(frames), number=1, repeat=9))  # noqa: B023
        row(name, *(f"{seconds / 200 * 1e6:.1f}" for seconds in (singly, block)))
