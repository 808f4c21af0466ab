"""A signal ends soon after its link does, and not before."""

import copy

import numpy as np
import pytest
from scipy.signal import lfilter

import edgeisvd

P, M, RUNS = 6, 5, 9


@pytest.fixture(scope="module")
def model():
    rows = np.random.default_rng(0).normal(size=(6000, 2 * P))
    return edgeisvd.fit(rows[:, :P], rows[:, P:], arl0=10_000)


def stream(rng, rows, *links):
    """Each link is (sensor, variance, memory in rows, last row), and begins at row 0."""
    x, y = rng.normal(size=(2, rows, P))
    for sensor, variance, memory, end in links:
        keep = np.exp(-1 / memory) * (memory > 1)
        cause = lfilter([np.sqrt(variance * (1 - keep**2))], [1, -keep], rng.normal(size=end))
        x[:end, sensor] += cause
        y[:end, sensor] += cause
    return x, y


@pytest.mark.parametrize(
    ("variance", "memory", "rows", "most"),
    [(1, 1, 3000, 250), (4, 1, 10_000, 250), (100, 1, 3000, 250), (1, 16, 3000, 20 * 16)],
)
def test_a_signal_lasts_as_long_as_its_link(model, variance, memory, rows, most):
    rng, overruns, unbroken = np.random.default_rng(1), [], []
    runs = RUNS if memory == 1 else 4 * RUNS  # the end of a slow link scatters far more
    for _ in range(runs):
        points = model.monitor().update_many(*stream(rng, rows + 1500, (0, variance, memory, rows)))
        signals = points.row[points.alarm]
        overruns.append(signals[-1] - rows)
        unbroken.append(np.diff(signals[(signals > 500) & (signals < rows)]).max() <= 10 * M)
    assert 0 < np.median(overruns) <= most
    assert np.mean(unbroken) > 0.85


def test_a_second_link_keeps_its_signal_when_the_stronger_ends(model):
    rng, shares = np.random.default_rng(2), []
    for _ in range(RUNS):
        rows = stream(rng, 1600, (0, 9, 1, 1000), (1, 1.5, 1, 1600))
        shares.append(model.monitor().update_many(*rows).alarm[1000 // M :].mean())
    assert np.median(shares) == 1


def test_an_ended_link_has_not_become_normal_and_does_not_hide_the_next(model):
    rng, monitor = np.random.default_rng(3), model.monitor()
    monitor.update_many(*stream(rng, 3000, (0, 9, 1, 3000)))
    while monitor.update_many(*stream(rng, M)).alarm[0]:
        pass
    assert not monitor.link_became_normal()
    assert monitor.update_many(*stream(rng, 200, (3, 2, 1, 200))).alarm[-1]
    assert monitor.diagnose().x[0].name == "x4"


def test_a_copy_made_while_the_link_ends_goes_on_alike(model):
    rng, monitor = np.random.default_rng(4), model.monitor()
    monitor.update_many(*stream(rng, 2060, (0, 4, 1, 2000)))
    twin, rows = copy.copy(monitor), stream(rng, 400)
    scores = monitor.update_many(*rows).score
    assert scores[0] > 1 > scores[-1]
    np.testing.assert_array_equal(twin.update_many(*rows).score, scores)


def test_a_link_in_bursts_holds_its_signal_once_it_has_come_back(model):
    rng = np.random.default_rng(5)
    x, y = stream(rng, 2000)
    cause = 5 * rng.normal(size=(2000, 1)) * (np.arange(2000) % 200 < 30)[:, None]
    x[:, :2] += cause
    y[:, :2] += cause
    assert model.monitor().update_many(x, y).alarm[50:].mean() > 0.95
