"""What the whitening, the slow and delayed views and the following of normal links add."""

from functools import partial

import numpy as np
import pytest
from helpers.kernels import KERNELS

import edgeisvd
from benchmarks import cases
from benchmarks.cases import CAUSES, Case, Correlated, Drifting, right_sensors, with_cause
from edgeisvd.sim import Fab, Process
from edgeisvd.spc.robust.scorer import RobustCharts


@pytest.fixture(scope="module")
def case(thorough):
    return Case(20_000 if thorough else 8000, 1, {"touched": 3}, arl0=10_000)


@pytest.fixture(scope="module")
def correlated(thorough):
    rows, process = 10_000 if thorough else 4800, partial(Correlated, 0.9)
    return Case(rows, 1, {"touched": 3}, arl0=10_000, process=process)


@pytest.fixture(scope="module")
def runs(thorough):
    return 40 if thorough else 10


def diagnoses_of(case, cause, runs, rows=1000):
    rng, found = np.random.default_rng(0), []
    for plant, monitor, _ in case.settled(runs):
        monitor.update_many(*with_cause(plant, cause, rows, rng))
        found.append(monitor.diagnose())
    return found


@pytest.mark.parametrize("cause", CAUSES)
def test_slow_and_delayed_causes_are_found(case, runs, cause):
    assert case.found(runs, CAUSES[cause]) >= 0.9


def test_correlated_sides_hide_neither_the_link_nor_its_sensors(correlated, runs):
    assert correlated.found(runs, cases.white) >= 0.9
    assert np.mean([right_sensors(*run) for run in correlated.diagnoses(runs, 1.0, later=30)]) > 2.8


def test_a_diagnosis_tells_the_time_scale_and_the_leader(case, runs):
    def swapped(rows, rng):
        return cases.one_row_late(rows, rng)[::-1]

    for cause, expected in (
        (cases.white, (1, None, 0)),
        (cases.one_row_late, (1, "x", 1)),
        (swapped, (1, "y", 1)),
    ):
        found = diagnoses_of(case, cause, runs, rows=300)
        assert np.mean([(told.scale, told.leader, told.delay) == expected for told in found]) > 0.7
    assert "leads by about 1 row" in " ".join(map(str, found))
    assert np.mean([told.scale > 1 for told in diagnoses_of(case, cases.sine(400), runs)]) > 0.7


def test_drifting_sensors_neither_raise_alarms_nor_delay_them(thorough):
    case, runs = (
        (Case(20_000, 3, process=Drifting), 200)
        if thorough
        else (Case(4000, 1, process=Drifting), 20)
    )
    assert case.share(runs) <= 0.30
    assert case.delay(runs, 1.0) <= 22


def test_a_link_between_the_main_directions_of_two_maps_is_found(thorough):
    sites, rows, runs = (300, 5000, 40) if thorough else (50, 1100, 10)
    case = Case(rows, 1, process=lambda seed: Fab(seed, sites))
    assert case.share(runs) <= 0.3
    alarms = [
        monitor.update_many(*fab.sample(600, 0.5)).alarm.any()
        for fab, monitor, _ in case.settled(runs)
    ]
    assert np.mean(alarms) >= 0.8
    (fab, monitor, _), *_ = case.settled(1)
    monitor.update_many(*fab.sample(1000, 0.9))
    assert {fab.x_names[int(s.name[1:]) - 1][:2] for s in monitor.diagnose().x[:5]} == {"dx"}


def test_a_long_history_is_fitted_on_stretches_and_still_names_its_rows(monkeypatch):
    monkeypatch.setattr("edgeisvd.spc.robust.parameters.MOST_MEANS", 2400)
    x, y = Process(3, 3, seed=2).sample(4700)
    x[3500:4200, 0] += y[3500:4200, 1]
    assessment = edgeisvd.fit(x, y).assessment
    first, last = assessment.costs[0].rows
    assert 3100 < first < 3800 and last > 4100 and assessment.above_limit <= 0.004


def test_a_common_cause_inside_one_side_is_an_advisory_with_its_sensors(case, runs):
    rng, named = np.random.default_rng(0), []
    for plant, monitor, _ in case.settled(runs):
        assert monitor.advisories() == []
        x, y = plant.sample(600)
        x[:, [1, 4, 7]] += rng.normal(size=(600, 1))
        monitor.update_many(x, y)
        found = [
            advice for advice in monitor.advisories() if advice.kind == "in a new common cause"
        ]
        named.append({advice.name for advice in found} == {"x2", "x5", "x8"})
    assert np.mean(named) >= 0.9


def test_a_lasting_link_becomes_normal_and_says_so(case, thorough):
    runs = 10 if thorough else 2
    assert np.mean([normal for _, normal in case.clears(runs, 1.0, np.inf)]) >= 0.8
    assert not any(normal for _, normal in case.clears(runs, 1.0, 300))


def test_following_can_be_turned_off():
    plant = Process(4, 4, seed=1)
    history, linked = plant.sample(1100), plant.sample(40_000, link=1.0)
    late = {
        follow: edgeisvd.fit(*history, follow=follow).monitor().update_many(*linked).alarm[-1000:]
        for follow in (True, False)
    }
    assert late[True].mean() < 0.1 and late[False].mean() > 0.99


def test_a_cyclic_plant_is_quiet_whatever_row_the_monitor_starts_at(thorough):
    rng = np.random.default_rng(0)
    shapes = rng.normal(size=(60, 8)) * 3
    rows = np.tile(shapes, (200, 1)) + rng.normal(size=(12_000, 8))
    model = edgeisvd.fit(rows[:6000, :4], rows[:6000, 4:])
    for start in range(6000, 6016):
        assert model.monitor().update_many(rows[start:, :4], rows[start:, 4:]).alarm.mean() < 0.03


@pytest.mark.parametrize("kernels", sorted({*KERNELS, "best"} - {"portable"}))
def test_the_scores_are_the_same_in_plain_c(correlated, kernels):
    plant, model = correlated.fitted[0]
    x, y = plant.sample(800, link=0.5)
    x[100:300, 2], y[400:, 5] = np.nan, 1.0
    plain, fast = (
        RobustCharts(model._link.time_scales, 5, model.rank, name).trace(x, y)
        for name in ("portable", kernels)
    )
    np.testing.assert_allclose(fast, plain, atol=1e-7)
