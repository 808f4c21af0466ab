"""One or two wild rows raise no link alarm, and a jump that lasts is believed."""

import copy
from functools import cache

import numpy as np
import pytest

import edgeisvd

P = 8


@cache
def settled():
    rows = np.random.default_rng(0).normal(size=(6000, 2 * P))
    monitor = edgeisvd.fit(rows[:, :P], rows[:, P:], arl0=100_000).monitor()
    monitor.update_many(rows[:1000, :P], rows[:1000, P:])
    return monitor


def points_of(rows):
    return copy.copy(settled()).update_many(rows[:, :P], rows[:, P:])


@pytest.mark.parametrize("sensors", [1, 3, P])
@pytest.mark.parametrize("size", [3, 6, 12, 28, 65535])
def test_two_wild_rows_on_both_sides_raise_no_alarm(sensors, size):
    rng = np.random.default_rng(1)
    for start in range(0, 16, 3):
        rows = rng.normal(size=(400, 2, P))
        rows[start : start + 2, :, :sensors] += size * rng.choice([-1, 1], (2, sensors))
        assert not points_of(rows.reshape(400, -1)).alarm.any()


def test_a_spike_counts_as_a_missing_reading():
    rows = np.random.default_rng(2).normal(size=(200, 2 * P))
    spiked, missing = rows.copy(), rows.copy()
    spiked[54:56, 0], missing[54:56, 0] = 15, np.nan
    np.testing.assert_array_equal(points_of(spiked).score, points_of(missing).score)


def test_a_link_that_jumps_in_every_row_is_believed_from_its_third():
    rows = np.random.default_rng(3).normal(size=(25, 2 * P))
    rows += 10 * (-1) ** np.arange(25)[:, None]
    assert points_of(rows).alarm[1:].all()


def test_a_monitor_that_is_saved_inside_a_spike_goes_on_alike(tmp_path):
    rows, monitor = np.random.default_rng(4).normal(size=(50, 2 * P)), copy.copy(settled())
    rows[4:8, [0, P]] += 15
    monitor.update_many(rows[:5, :P], rows[:5, P:])
    monitor.save(tmp_path / "saved")
    later = edgeisvd.Monitor.load(tmp_path / "saved").update_many(rows[5:, :P], rows[5:, P:])
    np.testing.assert_array_equal(later.score, points_of(rows).score[1:])


def test_knocks_that_keep_coming_on_both_sides_are_a_link():
    rows = np.random.default_rng(5).normal(size=(600, 2 * P))
    rows[::20, [0, 1, P, P + 1]] += 12
    assert points_of(rows).alarm[40:].mean() > 0.9
