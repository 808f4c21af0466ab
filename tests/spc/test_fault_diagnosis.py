"""What is told of a fault: its sensors, its scope, their expected values, and the sentence."""

import numpy as np
import pytest
from helpers.two_sides import NAMES, P, feed, fit_on, model, rows, scorer_of, sides

from edgeisvd.spc.faults.diagnosis import Fault, FaultSensor, sentence
from edgeisvd.spc.faults.expected import expected_values

T = np.arange(300)
ADDED = {
    "high": np.full(300, 5.0),
    "low": np.full(300, -300.0),
    "noisy": 4 * np.random.default_rng(0).normal(size=300),
    "oscillating": 5 * np.sin(2 * np.pi * T / 22),
}


def diagnosis(kind, table, subgroup=5):
    scorer = scorer_of(model(kind), subgroup)
    return scorer.diagnose(len(feed(scorer, table)))


def named(fault):
    return [(sensor.name, sensor.kind) for sensor in fault.sensors]


@pytest.mark.parametrize("kind", ["loose", "tight", "slow"])
@pytest.mark.parametrize("symptom", ADDED)
def test_the_faulty_sensor_is_named_and_not_those_that_it_predicts(kind, symptom):
    for sensor, name in enumerate(NAMES[0] + NAMES[1]):
        table = rows(600, sensor, kind)
        table[300:, sensor] += ADDED[symptom]
        fault = diagnosis(kind, table)
        assert (named(fault), fault.scope) == ([(name, symptom)], name[0])
        assert 60 < fault.start <= 72


@pytest.mark.parametrize("step", [-1000, -8, 3, 20])
def test_a_step_is_told_as_one_from_its_first_signal(step):
    for seed in range(8):
        table = rows(600, seed, "tight")
        table[300 + seed :, 6] += step
        first = np.argmax(feed(scorer_of(model("tight")), table) > 1) + 1
        fault = diagnosis("tight", table[: 5 * first])
        assert named(fault) == [("y1", "high" if step > 0 else "low")]


def test_faults_on_both_sides_are_told_the_worst_first():
    table = rows(600, kind="tight")
    table[300:, [2, 9]] += 4, -9
    fault = diagnosis("tight", table)
    assert (named(fault), fault.scope) == ([("y4", "low"), ("x2", "high")], "both")


def test_a_broken_relation_is_on_both_sides():
    for seed in range(5):
        assert diagnosis("tight", rows(600, seed, "tight", np.s_[300:])).scope == "both"


def test_a_short_fault_inside_a_large_subgroup_is_still_named():
    table = rows(600)
    table[420:440, 6] += 10
    fault = diagnosis("loose", table, 200)
    assert (named(fault), fault.start) == ([("y1", "high")], 3)
    assert fault.score > 1


def test_before_any_row_there_is_a_diagnosis_without_a_signal():
    fault = scorer_of(model()).diagnose(0)
    assert (fault.score, fault.start, len(fault.sensors)) == (0, 0, 1)


def test_values_and_advisories_are_in_the_sensors_own_units():
    table = rows(3600) * 0.2 + 32.9
    table[3300:, 6] -= 1.7
    table[3300:, 1] += 0.6 * np.random.default_rng(0).normal(size=300)
    scorer = scorer_of(fit_on(table[:3000]))
    feed(scorer, table[3000:3300])
    assert scorer.advisories() == []
    feed(scorer, table[3300:])
    low, noisy = scorer.diagnose(120).sensors
    assert (low.actual, low.expected) == pytest.approx((31.2, 32.9), abs=0.2)
    assert 0.1 < low.band < 0.6
    assert (noisy.actual, noisy.expected) == pytest.approx((0.63, 0.2), rel=0.3)
    assert [(a.name, a.kind, a.size, a.direction) for a in scorer.advisories()] == [
        ("x1", "noisy", pytest.approx(3.2, rel=0.25), None),
        ("y1", "shifted", pytest.approx(1.7, abs=0.1), "low"),
    ]


@pytest.mark.parametrize("subgroup", [1, 5, 20])
def test_expected_values_stay_put_during_a_fault_and_their_band_holds_the_normal_rows(subgroup):
    table = rows(800)
    table[400:, 6] += 6
    expected, band = expected_values(model(), NAMES, subgroup, *sides(table))
    outside = np.abs(table.reshape(-1, subgroup, 12).mean(axis=1) - expected) > band
    assert outside[400 // subgroup :, 6].all()
    assert np.delete(outside, 6, axis=1).mean() < 0.02
    assert np.abs(expected[300 // subgroup :, 6]).max() < 0.5


def test_a_sensor_that_only_the_others_give_away_is_expected_where_they_put_it():
    rng = np.random.default_rng(0)
    table = np.sin(np.arange(3600) / 8)[:, None] + 0.02 * rng.normal(size=(3600, 12))
    fitted, table = fit_on(table[:3000]), table[3000:]
    healthy = table[:, P].reshape(-1, 5).mean(axis=1)
    table[300:, P] += 0.6
    scorer = scorer_of(fitted)
    assert feed(scorer, table)[-1] > 1
    (sensor,) = scorer.diagnose(120).sensors
    assert (sensor.name, sensor.expected) == ("y0", pytest.approx(healthy[-1], abs=0.1))
    expected, _ = expected_values(fitted, NAMES, 5, *sides(table))
    np.testing.assert_allclose(expected[:, P], healthy, atol=0.1)


FLOW = FaultSensor("y", "flow", "low", 31.24, 32.87, 0.6)
CURRENT = FaultSensor("x", "current", "noisy", 0.912, 0.3, 0.3)


@pytest.mark.parametrize(
    ("scope", "sensors", "wanted"),
    [
        (
            "y",
            [FLOW],
            "flow is 31.2, where 32.9 is expected, since 10:24; the motor's side is normal",
        ),
        (
            "both",
            [CURRENT, FLOW],
            "current is noisy: it varies by 0.912, where 0.300 is usual, since 10:24; "
            "flow (low) is also affected; the fault shows on both sides",
        ),
        (
            "x",
            [FaultSensor("x", "mains\nvolts", "high", 101325.61, 101325.02, 0.1)],
            "mains\\nvolts is 101325.61, where 101325.02 is expected, since 10:24; "
            "the loop's side is normal",
        ),
    ],
)
def test_the_sentence(scope, sensors, wanted):
    fault = Fault(9, 2.0, scope, tuple(sensors), 7)
    assert sentence(fault, "10:24", ("the motor", "the loop")) == wanted
