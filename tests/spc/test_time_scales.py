"""What the whitening, the slow and delayed views and the following of normal links add."""

import numpy as np
import pytest
from helpers.kernels import KERNELS

import edgeisvd
from benchmarks import cases
from benchmarks.cases import CAUSES, Case, Correlated, Drifting, right_sensors, with_cause
from edgeisvd.sim import Process
from edgeisvd.spc.robust.scorer import RobustCharts

pytestmark = pytest.mark.usefixtures("full_effort")


@pytest.fixture(scope="module")
def case():
    return Case(20_000, 1, {"touched": 3}, arl0=10_000)


@pytest.fixture(scope="module")
def correlated():
    return Case(10_000, 1, {"touched": 3}, arl0=10_000, process=lambda **k: Correlated(0.9, **k))


def diagnoses_of(case, cause, rows=1000, runs=15):
    rng, found = np.random.default_rng(0), []
    for plant, monitor, _ in case.settled(runs):
        monitor.update_many(*with_cause(plant, cause, rows, rng))
        found.append(monitor.diagnose())
    return found


@pytest.mark.parametrize("cause", CAUSES)
def test_slow_and_delayed_causes_are_found(case, cause):
    assert case.found(40, CAUSES[cause]) >= 0.9


def test_correlated_sides_hide_neither_the_link_nor_its_sensors(correlated):
    assert correlated.found(40, cases.white) >= 0.9
    assert np.mean([right_sensors(*run) for run in correlated.diagnoses(40, 1.0, later=30)]) > 2.8


def test_a_diagnosis_tells_the_time_scale_and_the_leader(case):
    def swapped(rows, rng):
        return cases.one_row_late(rows, rng)[::-1]

    for cause, expected in (
        (cases.white, (1, None, 0)),
        (cases.one_row_late, (1, "x", 1)),
        (swapped, (1, "y", 1)),
    ):
        found = diagnoses_of(case, cause, rows=300)
        assert (
            np.mean(
                [
                    (diagnosis.scale, diagnosis.leader, diagnosis.delay) == expected
                    for diagnosis in found
                ]
            )
            > 0.7
        )
    assert "leads by about 1 row" in " ".join(map(str, found))
    assert np.mean([diagnosis.scale > 1 for diagnosis in diagnoses_of(case, cases.sine(400))]) > 0.7


def test_drifting_sensors_raise_few_alarms():
    assert Case(10_000, 1, process=Drifting).share(60) <= 0.30


def test_a_common_cause_inside_one_side_is_an_advisory_with_its_sensors(case):
    rng, named = np.random.default_rng(0), []
    for plant, monitor, _ in case.settled(20):
        assert monitor.advisories() == []
        x, y = plant.sample(600)
        x[:, [1, 4, 7]] += rng.normal(size=(600, 1))
        monitor.update_many(x, y)
        found = [
            advice for advice in monitor.advisories() if advice.kind == "in a new common cause"
        ]
        named.append({advice.name for advice in found} == {"x2", "x5", "x8"})
    assert np.mean(named) >= 0.9


def test_a_lasting_link_becomes_normal_and_says_so(case):
    assert np.mean([normal for _, normal in case.clears(10, 1.0, np.inf)]) >= 0.8
    assert not any(normal for _, normal in case.clears(10, 1.0, 300))


def test_following_can_be_turned_off():
    plant = Process(4, 4, seed=1)
    history, linked = plant.sample(3000), plant.sample(60_000, link=1.0)
    late = {
        follow: edgeisvd.fit(*history, follow=follow).monitor().update_many(*linked).alarm[-1000:]
        for follow in (True, False)
    }
    assert late[True].mean() < 0.1 and late[False].mean() > 0.99


def test_a_cyclic_plant_is_quiet_whatever_row_the_monitor_starts_at():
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
