"""What marking an alarm as normal or real does to later ones. For links that is equation (24)."""

import copy
import pickle
from functools import cache

import numpy as np
import pytest

import edgeisvd
from edgeisvd.spc.marks.pattern import is_alike, widened

P = 6
UNITS = np.linspace(1, 50, 2 * P)


@cache
def model(seed=0):
    rows = np.random.default_rng(seed).normal(size=(6000, 2 * P)) * UNITS
    return edgeisvd.fit(rows[:, :P], rows[:, P:], arl0=100_000)


def link(size, sensor=0):
    def add(rows, rng):
        rows[:, [sensor, sensor + 1, P + sensor]] += size * rng.normal(size=(len(rows), 1))

    return add


def step(size, sensor=0):
    def add(rows, rng):
        rows[:, sensor] += size

    return add


def step_on_both(size, sensor=0):
    def add(rows, rng):
        rows[:, [sensor, P + sensor]] += size

    return add


def feed(monitor, rng, count, *changes):
    """Return whether either detector signals, for each subgroup."""
    rows = rng.normal(size=(count, 2 * P))
    for change in changes:
        change(rows, rng)
    points = monitor.update_many(*np.hsplit(rows * UNITS, 2))
    return points.alarm | (points.fault_score > 1)


def at_first_signal(change, seed=1):
    monitor, rng = model().monitor(), np.random.default_rng(seed)
    feed(monitor, rng, 500)
    assert any(feed(monitor, rng, 5, change)[0] for _ in range(200))
    return monitor, rng


def recurs(monitor, rng, *changes):
    feed(monitor, rng, 600)
    return feed(monitor, rng, 300, *changes).any()


@pytest.mark.parametrize(
    ("kind", "size"), [(link, 0.8), (link, 1.2), (step, 6), (step, 15), (step_on_both, 5)]
)
def test_a_normal_mark_silences_that_change_and_no_other(kind, size):
    monitor, rng = at_first_signal(kind(size))
    unmarked = copy.copy(monitor)
    assert monitor.mark_normal()
    undone = copy.copy(monitor)
    assert not feed(monitor, rng, 100, kind(size))[2:].any()
    assert sum(recurs(monitor, rng, kind(size)) for _ in range(5)) <= 1
    assert sum(recurs(unmarked, rng, kind(size)) for _ in range(5)) == 5
    assert recurs(copy.copy(monitor), rng, kind(size, 3))
    assert recurs(copy.copy(monitor), rng, kind(size), kind(size, 3))
    assert recurs(copy.copy(monitor), rng, kind(4 * size))
    for mark in undone.marks:
        undone.unmark(mark.number)
    assert recurs(undone, rng, kind(size))


@pytest.mark.parametrize("change", [link(0.9), step(6)])
def test_a_real_mark_never_becomes_normal(change):
    monitor, rng = at_first_signal(change)
    feed(monitor, rng, 100, change)
    unmarked = copy.copy(monitor)
    assert monitor.mark_real("fouled strainer")[0].note == "fouled strainer"
    assert feed(monitor, rng, 30_000, change)[-200:].mean() > 0.95
    assert feed(unmarked, rng, 30_000, change)[-200:].mean() < 0.1


@pytest.mark.parametrize(("name", "kind", "size"), [("link", link, 1.0), ("fault", step, 8)])
def test_a_pattern_is_recognised_and_outlasts_a_refit(name, kind, size):
    def pattern_of(sensor, seed):
        monitor, rng = at_first_signal(kind(size, sensor), seed)
        early = monitor._driver.pattern(name)
        feed(monitor, rng, 100, kind(size, sensor))
        return widened(early, monitor._driver.pattern(name))

    pattern = pattern_of(0, 1)
    assert is_alike(pattern, pattern_of(0, 2)) and not is_alike(pattern, pattern_of(3, 2))
    refitted, rng = model(seed=1).monitor(), np.random.default_rng(3)
    refitted._driver.set_marks([pattern], [])
    assert not recurs(refitted, rng, kind(size)) and recurs(refitted, rng, kind(size, 3))


def test_marks_are_kept_by_pickle_copy_and_reset():
    monitor, _ = at_first_signal(link(1.0))
    mark, *_ = marks = monitor.mark_normal()
    assert (mark.number, mark.kind, set(mark.sensors[:3])) == (1, "link", {"x1", "x2", "y1"})
    twins = [pickle.loads(pickle.dumps(monitor)), copy.copy(monitor), monitor]
    rows = np.hsplit(np.random.default_rng(5).normal(size=(200, 2 * P)) * UNITS, 2)
    assert len({twin.update_many(*rows).score.tobytes() for twin in twins}) == 1
    monitor.reset()
    assert [twin.marks for twin in twins] == [marks] * 3
    assert not recurs(monitor, np.random.default_rng(6), link(1.0))


def test_nothing_is_marked_without_a_signal_and_a_wrong_number_is_refused():
    monitor = model().monitor()
    assert monitor.mark_normal() == ()
    feed(monitor, np.random.default_rng(0), 100)
    assert monitor.mark_normal() == monitor.marks == ()
    with pytest.raises(edgeisvd.InputError, match="no mark with the number 1"):
        monitor.unmark(1)
