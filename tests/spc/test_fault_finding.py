"""What the fault detector finds, what it leaves alone, and how long its signal stands."""

import numpy as np
import pytest
from helpers.two_sides import P, feed, fit_on, model, rows, scorer_of, signals

from edgeisvd.sim import Process
from edgeisvd.spc.faults.scorer import FaultScorer
from edgeisvd.spc.rows.operation import BREAK

T = np.arange(600)
FAULTS = {
    "step": np.full(600, 4.0),
    "huge step": np.full(600, -1e5),
    "noise": 3 * np.random.default_rng(0).normal(size=600),
    "quick oscillation": 4 * np.cos(2 * np.pi * T / 5),
    "slow oscillation": 4 * np.sin(2 * np.pi * T / 24),
}


@pytest.mark.parametrize("kind", ["loose", "tight", "slow"])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_signal_stands_while_the_fault_does_and_comes_again_with_it(kind, fault):
    table, scorer = rows(3600, kind=kind), scorer_of(model(kind))
    for period in table.reshape(3, 1200, -1):
        period[300:900, 6] += FAULTS[fault]
        above = np.repeat(feed(scorer, period) > 1, 5)
        assert not above[:300].any()
        assert above[300:360].any()
        assert above[400:900].all()
        assert not above[1000:].any()
        assert not scorer.became_normal()


@pytest.mark.parametrize("kind", ["loose", "tight"])
@pytest.mark.parametrize("rows_per_sd", [20, 200, 2000])
def test_a_ramp_is_found_before_it_has_gone_five_standard_deviations(kind, rows_per_sd):
    table = rows(300 + 5 * rows_per_sd, kind=kind)
    table[300:, 2] += np.arange(5 * rows_per_sd) / rows_per_sd
    assert signals(model(kind), table).argmax() > 300


def test_a_broken_relation_is_found_although_each_side_looks_normal():
    above = signals(model("tight"), rows(1200, kind="tight", broken=np.s_[300:900]))
    assert above[330:900].all()
    assert not above[:300].any()
    assert not above[1000:].any()


def test_a_fault_that_stands_from_the_first_row_is_found():
    assert signals(model(), rows(300) + 4 * np.eye(12)[3])[30:].all()


@pytest.mark.parametrize("kind", ["loose", "tight"])
@pytest.mark.parametrize("step", [2.2, 6, 500])
def test_a_lasting_change_becomes_normal_in_the_stated_time_and_its_end_is_no_fault(kind, step):
    fitted, table = model(kind), rows(6000, kind=kind)
    table[300:4000, 6] += step
    table[5000:, 6] += step
    scorer, end = scorer_of(fitted), 300 + 5 * fitted.normal_after
    above = np.repeat(feed(scorer, table[:3000]) > 1, 5)
    assert above[400:end].all()
    assert not above[end + 100 :].any()
    assert scorer.became_normal()
    assert feed(scorer, table[3000:5000]).max() < 1
    assert feed(scorer, table[5000:5200])[-1] > 1


def test_a_change_never_becomes_normal_without_following():
    fitted, table = model(follow=False), rows(20_000)
    table[300:19_000, 6] += 4
    above = signals(fitted, table)
    assert fitted.normal_after is None
    assert above[330:19_000].all()
    assert not above[19_100:].any()


def test_a_sensor_that_wandered_in_the_history_may_go_on_and_its_fault_is_normal_sooner():
    fitted, table = model("wandering"), rows(10_000, kind="wandering")
    assert not signals(fitted, table).any()
    table[500:, 6] += 30
    scorer = scorer_of(fitted)
    assert 80 <= 5 * np.sum(feed(scorer, table[:2000]) > 1) <= 5 * fitted.normal_after + 20 < 1000
    assert scorer.became_normal()


@pytest.mark.parametrize("options", [{}, {"ar": 0.8}, {"tails": 4}])
@pytest.mark.parametrize("history", [300, 3000])
def test_an_ideal_plant_keeps_the_asked_arl(options, history):
    alarms = 0
    for seed in range(4):
        process = Process(10, 20, normal_links=[1.0], seed=seed, **options)
        fitted = fit_on(np.hstack(process.sample(history)), 10)
        scorer = FaultScorer(fitted, (range(10), range(20)), 5)
        above = feed(scorer, np.hstack(process.sample(15_000)), 10) > 1
        alarms += np.sum(above[1:] & ~above[:-1])
    assert alarms <= 4 * 3000 / 1000


def test_limits_rise_with_the_asked_arl_and_with_a_factor():
    table = rows(500)
    usual, rare = (feed(scorer_of(model(arl0=arl0)), table) for arl0 in (1000, 10**7))
    assert np.all(rare[usual > 0] < 0.8 * usual[usual > 0])
    np.testing.assert_allclose(feed(scorer_of(model().with_limits(2)), table), usual / 2)


@pytest.mark.parametrize("memory", [1, 16])
def test_a_small_new_link_is_no_fault(memory):
    table = rows(4000)
    cause = np.repeat(np.random.default_rng(5).normal(size=4000 // memory), memory)
    table[1000:, [0, 1, 6, 7]] += 0.7 / np.sqrt(memory) * cause[1000:, None]
    assert not signals(model(), table).any()


@pytest.mark.parametrize("kind", ["loose", "tight", "slow"])
def test_one_or_two_wild_rows_of_any_size_are_no_fault(kind):
    table, rng = rows(8000, kind=kind), np.random.default_rng(2)
    for row in range(100, 8000, 83):
        sensors = rng.choice(12, rng.choice([1, 1, 12]), replace=False)
        size = rng.choice([-1, 1]) * rng.choice([2, 3, 4, 6, 10, 30, 1e300])
        table[np.ix_([row, row + rng.integers(3)], sensors)] += size
    assert not signals(model(kind), table).any()


@pytest.mark.parametrize(("length", "size"), [(1, 1e30), (2, 25), (12, 20), (60, 15), (60, 65535)])
def test_wild_rows_in_the_history_do_not_deafen_it(length, size):
    history, table = rows(3000, 0), rows(600)
    history[1000 : 1000 + length, 6] = history[2200 : 2200 + length, 6] = size
    table[300:, 6] += 4
    above = signals(fit_on(history), table)
    assert above[340:].all()
    assert not above[:300].any()


@pytest.mark.parametrize("kind", ["tight", "slow"])
@pytest.mark.parametrize("missing", [np.s_[500:900, 3], np.s_[500:900, 3:6], np.s_[500:900, :P]])
def test_missing_readings_are_no_fault_and_hide_none(kind, missing):
    table = rows(1500, kind=kind)
    table[np.random.default_rng(0).random(table.shape) < 0.05] = table[missing] = np.nan
    assert not signals(model(kind), table).any()
    table[700:, 9] += 5
    assert signals(model(kind), table)[740:].all()


def test_a_signal_stands_through_a_gap_and_while_its_sensor_is_missing():
    table = rows(900)
    table[300:, 6] += 5
    table[450], table[600:700, 6] = BREAK, np.nan
    assert signals(model(), table)[320:].all()


def test_a_wandering_plant_that_has_moved_on_during_a_break_has_made_no_step():
    table = rows(1000, kind="wandering")
    table[500:, 6] += 6
    assert signals(model("wandering"), table).any()
    table[500] = BREAK
    assert not signals(model("wandering"), table).any()


def test_constant_empty_and_twin_sensors_and_the_shortest_history_are_borne():
    table = rows(1000)
    table[:, 0], table[:, 1], table[:, 2] = 0.1, np.nan, table[:, 3]
    assert np.isfinite(feed(scorer_of(fit_on(table[:20])), table)).all()
    assert not signals(fit_on(np.ones((100, 12))), table).any()
    fitted = fit_on(table[:500])
    table[600:, :2] = 1e6
    assert not signals(fitted, table).any()


def test_clearing_drops_the_signal_until_the_fault_shows_again():
    table, scorer = rows(700), scorer_of(model())
    table[300:400, 6] += 6
    table[600:, 6] += 6
    assert feed(scorer, table[:400])[-1] > 1
    scorer.clear()
    assert feed(scorer, table[400:600]).max() < 1 < feed(scorer, table[600:])[-1]


def test_a_monitor_of_one_side_signals_for_that_side_alone_but_sees_both():
    table, fitted = rows(600, kind="tight"), model("tight").watching("x")
    table[300:, 6] += 20
    assert not signals(fitted, table).any()
    table[400:, 2] += 20
    scorer = scorer_of(fitted)
    assert feed(scorer, table)[-1] > 1
    assert scorer.diagnose(120).scope == "both"
