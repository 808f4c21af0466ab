"""Grades, groups, pairs, stops, levels and delays, and how alarms are matched with incidents."""

import numpy as np
import pytest

from edgeisvd.site.backtest import JudgedTime, judge
from edgeisvd.site.choosing.choices import Choices
from edgeisvd.site.choosing.export import Export
from edgeisvd.site.choosing.grading import grade_columns
from edgeisvd.site.choosing.grouping import group_sensors, likely_pairs
from edgeisvd.site.choosing.movement import closeness
from edgeisvd.site.pair_fits import Progress
from edgeisvd.site.replaying import PastAlarm, Replayed
from edgeisvd.site.setup import set_up
from edgeisvd.tables import Table
from edgeisvd.tables.incidents import Incident

ROWS = np.arange(3000.0)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(len(ROWS), *shape))


def table_of(columns):
    table = Table([[*columns]])
    table.time_kind, table.header = "number", [*columns]
    table.append(np.column_stack([ROWS, ROWS, *columns.values()]))
    return table


@pytest.mark.parametrize(
    ("name", "column", "grade", "words"),
    [
        ("a", noise().cumsum() + ROWS / 5, "good", ""),
        ("a", np.repeat(noise()[:600], 5), "good", ""),
        ("a", noise().round(), "fair", "different values"),
        ("a", np.where(ROWS % 5, noise(), np.nan), "fair", "20%"),
        ("a", np.where(ROWS % 5, np.nan, noise()), "left out", "only 20%"),
        ("a", ROWS * np.nan, "left out", "empty"),
        ("a", ROWS * 0 + 7, "left out", "constant, at 7"),
        ("a", np.abs(noise()).cumsum() % 900, "left out", "counter"),
        ("a", ROWS % 6, "left out", "counter"),
        ("a", ROWS // 3 % 2, "left out", "switch"),
        ("a", noise()[ROWS.astype(int) // 500], "left out", "set point"),
        ("TIC101.SP", noise()[ROWS.astype(int) // 10], "left out", "set point"),
    ],
)
def test_grades(name, column, grade, words):
    found = grade_columns({name: column})[name]
    assert found.grade == grade and words in found.reason


def test_sensors_that_only_stop_together_are_no_copies():
    a, b = (noise(2).T + 1000) * (ROWS // 300 % 2)
    grades = grade_columns({"a": a, "b": b, "c": 32 - 1.8 * a})
    assert [grade.reason for grade in grades.values()] == ["", "", "it is a copy of a"]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("motor_amp motor_rpm motor_temp loop_flow loop_bar loop_temp", ["motor", "loop"]),
        ("A/Pump/F A/Pump/P(l/s) A/Pump/T A/Oven/T1 A/Oven/T2 A/Oven/T3", ["Pump", "Oven"]),
        ("temp_pump flow_pump level_pump temp_tank flow_tank level_tank", ["pump", "tank"]),
        ("pump_1_a pump_1_b pump_1_c pump_2_a pump_2_b pump_2_c", ["1", "2"]),
        ("MotorAmp MotorRpm MotorHeat LoopFlow LoopBar LoopHeat", ["Motor", "Loop"]),
        ("x1 x2 x3 y1 y2 y3", ["x", "y"]),
        ("a b c d e f", ["group1", "group2"]),
    ],
)
def test_groups_by_name(names, expected):
    names = names.split()
    found = group_sensors(names, np.zeros((6, 6))).subsystems
    assert found == dict(zip(expected, (names[:3], names[3:]), strict=True))


@pytest.mark.parametrize(
    ("names", "how"),
    [("FT101 TT102 FT103 TT201 FT202 TT203", "names"), ("AI_1 PV_2 AI_3 PV_4 AI_5 PV_6", "move")],
)
def test_codes_are_believed_only_where_the_data_agrees(names, how):
    names, values = names.split(), noise(6) + np.repeat(noise(2, seed=1), 3, axis=1)
    grouping = group_sensors(names, closeness([*values.T]))
    assert [*grouping.subsystems.values()] == [names[:3], names[3:]] and how in grouping.how


def test_a_large_site_gets_its_closest_pairs_and_each_subsystem_is_watched():
    close = np.zeros((30, 30))
    close[3, 20] = close[20, 3] = 0.5
    pairs = likely_pairs({f"s{i}": [i] for i in range(30)}, close)
    assert pairs[0] == ("s3", "s20") and len(pairs) == len({*sum(pairs, ())}) == 30


def test_a_pair_is_replayed_with_the_rows_of_incidents():
    table = table_of(dict(zip("abcd", noise(4).T, strict=True)))
    export = Export(table, [Incident(100, 200, "")], 1.0)
    rows = export.pair_table(["c"], ["a"], ["d"]).whole()
    assert np.array_equal(rows, table.whole()[:, [0, 1, 4, 2, 5]])
    assert np.isnan(export.columns["a"][100:201]).all()


def set_up_pair(x, y, **states):
    columns = dict(zip("abcdef", [*x.T, *y.T], strict=True)) | states
    choices = Choices({"x": [*"abc"], "y": [*"def"]})
    site = set_up(Export(table_of(columns), [], 1.0), choices, Progress(lambda *_: 0, lambda: 0))
    return site.choices.pair[0], site


def test_a_stop_is_found_with_its_warm_up():
    level = (1 - 0.7 ** np.maximum(ROWS % 500 - 100, 0))[:, None]
    pair, site = set_up_pair(*np.hsplit(level * (50 + noise(6)), 2))
    assert " > " in pair.run_when and 8 < pair.warm_up < 50
    assert site.models["x-y"].run_when == pair.run_when and "That is used" in site.decisions[0]


def test_levels_are_found_by_the_set_point_that_moves_the_sensors():
    rate, other = ROWS // 300 % 2, ROWS // 430 % 2
    pair, site = set_up_pair(*np.hsplit(50 + 20 * rate[:, None] + noise(6), 2), no=other, rate=rate)
    assert (pair.mode_by, pair.run_when) == ("rate", None) and len(site.models["x-y"].modes) == 2


def test_a_delay_is_found():
    cause = noise(1, seed=1)
    pair, _ = set_up_pair(noise(3) + cause, noise(3, seed=2) + np.roll(cause, 12))
    assert pair.lag == 12


def test_what_makes_the_backtest_worse_is_not_used():
    """The delay ends in the last part, which a model with that delay takes for a lost link."""
    cause = noise(1, seed=1) * (ROWS < 2200)[:, None]
    pair, site = set_up_pair(noise(3) + cause, noise(3, seed=2) + np.roll(cause, 12))
    assert pair.lag == 0 and "That is not used" in site.decisions[0]


@pytest.mark.parametrize(
    ("raised", "cleared", "delay"),
    [(1010, 1500, 10), (1130, 1500, 130), (950, 1050, -50),
     (950, 990, None), (100, 1500, None), (1200, 1500, None)],
)  # fmt: skip
def test_which_alarms_find_an_incident(raised, cleared, delay):
    replay = Replayed("m", [PastAlarm("m", "link", raised, cleared, [], "")])
    incidents = [Incident(1000, 1100), Incident(5000, 6000)]
    backtest = judge([replay], incidents, JudgedTime.of(table_of({"a": ROWS}), None))
    (outcome,), found = backtest.outcomes, delay is not None
    assert (outcome.delay if outcome.alarms else None) == delay and backtest.outside == incidents[
        1:
    ]
    assert backtest.sentence().startswith(f"{found:d} of 1 incident found; {not found:d} unexpl")
