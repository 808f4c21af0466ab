"""The features against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import signal, stats

from edgeisvd import InputError
from edgeisvd.features import Spectrum, Surface, spectrum, surface
from edgeisvd.sim import Fab

SITES = Fab(sites=300).thickness_sites
X, Y = SITES.T / 150


@pytest.mark.parametrize("samples", [1024, 999])
def test_spectrum_agrees_with_scipy(samples):
    waves = 7 + np.random.default_rng(0).standard_t(5, (20, samples))
    found, centred = spectrum(waves, [10, 100, 400], 1000), waves - waves.mean(axis=1)[:, None]
    lines, power = signal.periodogram(waves, 1000, "hann")
    bands = [power[:, (lines > a) & (lines <= b)].sum(axis=1) for a, b in ((10, 100), (100, 400))]
    expected = [
        waves.std(axis=1),
        abs(centred).max(axis=1) / waves.std(axis=1),
        stats.kurtosis(waves, axis=1, fisher=False),
        *(10 * np.log10(band * 1000 / samples) for band in bands),
    ]
    np.testing.assert_allclose(found, np.transpose(expected), rtol=1e-9)


def test_a_tone_is_in_its_band_whatever_its_phase():
    phases = np.random.default_rng(0).random((50, 1))
    found = spectrum(np.sin(2 * np.pi * (180 * np.arange(1024) / 1920 + phases)))
    names = Spectrum(1024, rate=1920).names("vib")
    assert {names[3 + i] for i in found[:, 3:].argmax(axis=1)} == {"vib 120-240 Hz"}
    assert np.ptp(found[:, 4]) < 1e-6


def test_flat_and_incomplete_frames():
    flat, *broken = spectrum([[0.1] * 8, [1, None, *range(6)], [np.inf] * 8, [3.4e38] * 8], 2)
    assert flat.tolist() == [0, 1, 1, -300, -300] and np.isnan(broken).all()


@pytest.mark.parametrize(
    "feature", [Spectrum(1000), Surface(SITES), Surface(shape=(9, 7), vector=True)]
)
def test_a_frame_alone_gives_the_same_bits_as_in_a_block(feature):
    frames = np.asfortranarray(np.random.default_rng(0).normal(size=(300, feature.size)))
    before = frames.copy()
    assert feature(frames).tolist() == [feature(frame.tolist()).tolist() for frame in frames]
    assert (frames == before).all() and feature(frames[:0]).shape == (0, len(feature.names("a")))


@pytest.mark.parametrize("order", range(7))
@pytest.mark.parametrize("vector", [False, True])
def test_modes_are_orthogonal(order, vector):
    definition = Surface(SITES * 1e-3 + 50, order, vector)
    count = len(set(definition.names("m")))
    modes = np.array([definition.picture(unit)[1].ravel() for unit in np.eye(count)])
    assert count == (order + 1) * (order + 2) // 2 * (1 + vector)
    np.testing.assert_allclose(modes @ modes.T / 300, np.eye(count), atol=1e-12)


@pytest.mark.parametrize(
    "name,values",
    [
        ("level", 1 + 0 * X),
        ("slope y", Y),
        ("bowl", X**2 + Y**2 - 0.45),
        ("saddle", X**2 - Y**2),
        ("shift y", np.column_stack([0 * X, 1 + 0 * X])),
        ("rotation", np.column_stack([-Y, X])),
        ("magnification", np.column_stack([X, Y]).ravel()),
    ],
)
def test_modes_have_their_names(name, values):
    (found,) = surface([values], SITES)
    names = Surface(SITES, vector=values.size == 600).names("m")
    assert found[names.index(f"m {name}")] > 0.99 * np.linalg.norm(found)


def test_an_image_has_its_first_row_at_the_top():
    found = surface([np.repeat([[3.0], [2], [1]], 4, axis=1)], order=1)
    np.testing.assert_allclose(found, [[2, 0, (2 / 3) ** 0.5]], atol=1e-12)


def test_missing_sites():
    maps = np.tile(500 + X * Y**2 - 2 * X, (4, 1))
    maps[1, ::3] = maps[2, X > 0.3] = maps[3] = np.nan
    found = surface(maps, SITES)
    np.testing.assert_allclose(found[1:3], found[[0, 0]], atol=1e-7)
    assert np.isnan(found[3]).all()


def test_modes_that_the_sites_cannot_show_are_left_out():
    line = Surface([(i, 5) for i in range(20)], 2)
    assert line.names("a") == ["a level", "a slope x", "a bowl"]


@pytest.mark.parametrize(
    "call,cause",
    [
        (lambda: spectrum([[1, 2, 3, 4], [1, 2]]), "equal length"),
        (lambda: spectrum(np.ones((2, 64)), [10, 20]), "need the rate"),
        (lambda: spectrum(np.ones((2, 64)), [10, 80], 100), "above half the rate"),
        (lambda: spectrum(np.ones((2, 64)), [10, 10.5], 100), "10-10.5 Hz holds no line"),
        (lambda: spectrum(np.ones((2, 8))), "allow 4 bands"),
        (lambda: Spectrum(100_000), "at most 65,536"),
        (lambda: surface(np.ones((2, 299)), SITES), "299 values, where 300"),
        (lambda: surface(np.ones((2, 5)), SITES[:5]), "needs 10 sites"),
        (lambda: surface(np.ones((2, 300))), "without sites"),
        (lambda: Surface(shape=(480, 640)), "at most 100,000"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
