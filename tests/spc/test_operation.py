"""Stops, modes and gaps in the library."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import plant as pump

from benchmarks.operations import UNBROKEN, Operated
from edgeisvd import InputError, fit, load, plot
from edgeisvd.sim import Process, Schedule
from edgeisvd.spc.fit.stops import guess_run_condition, stop_notes
from edgeisvd.spc.rows.operation import Operation
from edgeisvd.spc.rows.run_condition import RunCondition


def small_plant(recipes="A", **schedule):
    processes = {name: Process(3, 4, normal_links=[2.0], seed=ord(name)) for name in recipes}
    return Schedule(processes, **schedule)


@pytest.fixture(scope="module")
def two_recipes():
    plant = small_plant("AB", run=100, stop=20, ramp=8)
    x, y, running, mode = plant.sample(2880)
    return plant, fit(x, y, running=running, mode=mode, warm_up=10)


@pytest.mark.parametrize("kind,run", [({"stop": 30}, 50), ({"recipes": 2}, 20)])
def test_stops_and_switches_add_no_false_alarms_and_little_delay(thorough, kind, run):
    rows, runs, more_alarms, slower = (3000, 100, 0.05, 1.35) if thorough else (1100, 10, 0.2, 1.7)
    case = Operated(**kind, rows=rows, normal_links=(1.0,))
    assert case.share(runs, run) <= case.share(runs, UNBROKEN) + more_alarms
    assert case.delay(2 * runs, run) <= slower * case.delay(2 * runs, UNBROKEN)


def test_short_modes_of_an_unsteady_plant_share_limits_and_keep_their_levels():
    x, y = Process(3, 3, ar=0.5).sample(1500)
    mode = np.repeat([*"abab"], [600, 150, 600, 150])
    x *= 1 + 2 * (np.arange(1500) // 100 % 2)[:, None]
    x[mode == "b"] += 100
    model = fit(x, y, mode=mode)
    assert model._modes["a"].limits == model._modes["b"].limits and model.warnings == ()
    for shift, kinds in ((0, []), (-30, ["shifted"] * 3)):
        monitor = model.monitor()
        points = monitor.update_many(x[mode == "b"] + shift, y[mode == "b"], mode=["b"] * 300)
        assert [advice.kind for advice in monitor.advisories()] == kinds and not points.alarm.any()


def test_excluded_rows_are_left_out_like_a_stop():
    x, y = Process(2, 2).sample(600)
    bad = np.arange(600) // 100 == 2
    x[bad] = 1e200
    model, stopped = fit(x, y, exclude=bad), fit(x, y, running=~bad)
    assert (model.rows, model.limits) == (500, stopped.limits)


def test_a_lower_load_is_no_stop():
    rows = np.random.default_rng(0).normal(size=(4, 1500))
    low = np.arange(1500) // 150 % 5 < 2
    speed, air, pressure, water = rows + np.where(
        low, [[1450], [20], [40], [35]], [[1450], [200], [60], [35]]
    )
    sensors = {"speed": speed, "air": air, "pressure": pressure, "water": water}
    assert guess_run_condition(sensors) is None
    stopped = {
        name: np.where(low, noise, sensors[name])
        for name, noise in zip(["speed", "air"], rows, strict=False)
    }
    assert guess_run_condition(sensors | stopped) == "speed > 300"


def test_only_running_warm_rows_of_known_modes_are_scored(two_recipes):
    plant, model = two_recipes
    x, y, running, mode = plant.sample(4800)
    mode = np.where(np.arange(4800) // 120 % 4 == 3, "C", mode)
    points = model.monitor().update_many(x, y, running=running, mode=mode)
    assert len(points) == (30 * 90 + 10) // 5 and points.alarm.mean() < 0.02
    assert running[points.row - 1].all() and "C" not in mode[points.row - 1]


def test_evidence_builds_up_across_a_modes_runs_and_the_diagnosis_names_it(two_recipes):
    plant, model = two_recipes
    x, y, running, mode = plant.sample(2400, {"B": 1.0})
    monitor = model.monitor()
    points = monitor.update_many(x, y, running=running, mode=mode)
    late = points.row > 1200
    shares = [points.alarm[late & (mode[points.row - 1] == name)].mean() for name in "AB"]
    assert shares[0] < 0.1 and shares[1] > 0.9
    found = monitor.diagnose()
    assert (found.mode, found.subgroup) == ("B", len(points)) and "in mode B" in str(found)
    assert mode[points.row[found.start - 1] - 1] == "B"


def test_rows_one_by_one_and_a_saved_model_give_the_same(two_recipes, tmp_path):
    plant, model = two_recipes
    model.save(tmp_path / "m")
    loaded = load(tmp_path / "m")
    assert (loaded.summary(), loaded.warm_up, set(loaded.modes)) == (
        model.summary(),
        10,
        {"A", "B"},
    )
    x, y, running, mode = plant.sample(480)
    whole, monitor = model.monitor().update_many(x, y, running=running, mode=mode), loaded.monitor()
    singly = [monitor.update(x[i], y[i], running=running[i], mode=mode[i]) for i in range(480)]
    assert [(p.row[0], p.score[0]) for p in singly if len(p)] == [
        *zip(whole.row, whole.score, strict=True)
    ]


@pytest.mark.parametrize("lag", [pytest.param(0, marks=pytest.mark.long), 6])
def test_a_gap_in_time_is_no_step(lag):
    plant = small_plant(run=60)

    def with_gaps(rows):
        x, y, _, _ = plant.sample(rows)
        for run in np.split(y, rows // 60):
            run[:] = np.roll(run, lag, axis=0)
        times = pd.Timestamp("2026-01-01") + pd.to_timedelta(np.arange(rows) // 60 * 3600, "s")
        return x, y, times + pd.to_timedelta(np.arange(rows) % 60, "s")

    x, y, times = with_gaps(3000)
    model = fit(x, y, times=times, lag=lag)
    x, y, times = with_gaps(6000)
    steps = np.repeat(np.random.default_rng(0).normal(0, 5, (100, 1)), 60, axis=0)
    x, y = x + steps, y + steps
    assert model.period == 1 and model.monitor().update_many(x, y, times=times).alarm.mean() < 0.02
    assert model.monitor().update_many(x, y).alarm.mean() > 0.2


def test_a_stored_condition_and_mode_are_read_from_the_frames():
    x, y, running, mode = small_plant("AB", run=300, stop=40).sample(1360)
    x[~running, 1] = np.nan
    numbers = pd.Series(mode == "B").astype("Int64").where(np.arange(1360) % 340 == 0)
    left, right = pd.DataFrame(x, columns=[*"abc"]), pd.DataFrame(y, columns=[*"defg"])
    model = fit(left, right, method="classic", arl0=20, run_when="a > 9", mode=numbers, mode_by="n")
    assert (model.modes, model.rows) == (("0", "1"), 1200)
    stored = model.monitor().update_many(left.assign(n=numbers.astype("Float64")), right)
    given = model.monitor().update_many(x, y, running=running, mode=(mode == "B").astype(int))
    assert stored.score.tolist() == given.score.tolist() and len(given) == 240
    with pytest.raises(InputError, match="has a column 'n'; pass mode="):
        model.monitor().update_many(x, y)


def test_rare_modes_are_named_and_the_number_of_modes_is_bounded(monkeypatch):
    monkeypatch.setattr("edgeisvd.spc.fit.fitting.MOST_MODES", 2)
    mode = np.repeat([*"abcd"], [300, 400, 250, 50])
    model = fit(*Process(2, 2).sample(1000), method="classic", arl0=5, mode=mode)
    assert model.modes == ("b", "a") and "c (250 rows) and d (50 rows)" in model.warnings[0]
    assert "only one run: b and a" in model.warnings[1]


@pytest.mark.parametrize(
    "options,cause",
    [
        ({"running": [True] * 99}, "one entry for each of 100 rows"),
        ({"running": [0.5] * 100}, "True or False"),
        ({"running": [True] * 20 + [False] * 80}, "20 are running and warmed up"),
        ({"mode": range(100)}, "in 100 modes"),
        ({"times": ["noon"] * 100}, "seconds or dates"),
        ({"run_when": "rpm > 1"}, "column 'rpm'"),
        ({"exclude": [3, 4]}, "True or False for each of the 100 rows"),
        ({"exclude": np.arange(100) > 9}, "10 are running and warmed up, and not excluded"),
        ({"warm_up": -1}, "warm_up"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        fit(*Process(2, 2).sample(100), **options)


@pytest.mark.parametrize("level", [0, -50])
def test_stops_in_a_history_are_noticed_and_a_condition_is_suggested(level):
    x, y, running, _ = small_plant(run=300, stop=60, ramp=3).sample(3000)
    rows = np.where(running[:, None], np.hstack([x, y]) + level, np.hstack([x, y]) * (not level))
    sensors = dict(zip(["a", "Motor Speed", *"cdefg"], rows.T, strict=True))
    (note,) = stop_notes(sensors, str)
    condition = RunCondition(note.split("--run-when '")[1][:-1])
    held = [condition.holds({"Motor Speed": value}) for value in sensors["Motor Speed"].tolist()]
    assert np.mean(held == running) > 0.99
    assert stop_notes({name: values[running] for name, values in sensors.items()}, str) == []


def test_the_library_plots_an_alarms_evidence(two_recipes):
    plant, model = two_recipes
    parts = plant.sample(720), plant.sample(480, {"B": 3.0})
    x, y, running, mode = map(np.concatenate, zip(*parts, strict=True))
    figure = plot.alarm(model, x, y, row=720, running=running, mode=mode)
    titles = [ax.get_title() for ax in figure.axes if "correlation" in ax.get_title()]
    before, after = (float(title.split()[-1]) for title in titles)
    assert after > before + 0.3 and "in mode B" in figure.get_suptitle()
    rows, readings = figure.axes[0].lines[0].get_data()
    assert readings.tolist() == x[rows - 1, int(figure.axes[0].get_ylabel()[1:]) - 1].tolist()
    with pytest.raises(InputError, match="no link score is above 1"):
        plot.alarm(model, x[:50], y[:50], running=running[:50], mode=mode[:50], kind="link")


def test_a_stream_that_begins_in_a_start_up_ramp_has_no_fault():
    x, y = pump.rows((200, 0))
    y[:10] -= np.linspace(20, 0, 10)[:, None]
    model = load(pump.MODEL.parents[1] / "model-3/robust.model")
    warmed = replace(model, _operation=Operation(warm_up=10)).monitor()
    assert model.monitor().update_many(x, y).fault_score.max() > 1
    assert warmed.update_many(x[:5], y[:5]).fault_score == [0] and warmed.diagnose_fault().sensors
    assert warmed.update_many(x[5:], y[5:]).fault_score.max() < 1
