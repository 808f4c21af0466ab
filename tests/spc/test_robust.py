"""Quick, seeded versions of benchmarks/trust.py. Bounds are its targets plus sampling error."""

import numpy as np
import pytest

import edgeisvd
from benchmarks import public_data
from benchmarks.cases import FAULTS, QUIET, Case, one_noisy, right_sensors
from edgeisvd.sim import Process
from edgeisvd.spc.conditioning import RunningSide


def slack(runs):
    """Two standard errors of a share from so many runs."""
    return 0.86 / np.sqrt(runs)


@pytest.fixture(scope="module")
def ideal(thorough):
    if thorough:
        return Case(20_000, 2, {"touched": 3})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("edgeisvd.spc.fit.calibration.EFFORT", 1e6)
        return Case(10_000, 1, {"touched": 3})


@pytest.fixture(scope="module")
def linked():
    plant = Process(6, 8, normal_links=[2.0], ar=0.5, seed=4)
    return plant, edgeisvd.fit(*plant.sample(4000))


def test_false_alarms_are_neither_frequent_nor_absent(ideal, thorough):
    low, high, runs = (0.06, 0.26, 300) if thorough else (0.02, 0.33, 60)
    assert low <= ideal.share(runs) <= high


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_inside_a_subsystem_raise_few_alarms(ideal, thorough, fault):
    runs = 150 if thorough else 12
    assert ideal.share(runs, FAULTS[fault]) <= 0.35 + slack(runs)


def test_the_classic_chart_does_cry_wolf():
    assert Case(2000, 1, method="classic", arl0=300).share(10, one_noisy) > 0.9


def test_delays(ideal, thorough):
    case, runs, margin = (Case(20_000, 2), 300, 1) if thorough else (ideal, 30, 1.2)
    for link, target in ((0.5, 47), (1, 16), (2, 7)):
        assert case.delay(runs, link) <= margin * target


@pytest.mark.parametrize("rows,kind", [(500, {}), (2000, {"ar": 0.8})])
def test_short_and_autocorrelated_histories(thorough, rows, kind):
    plants, runs, fewest, delay = (4, 150, 0.02, 19) if thorough else (1, 20, 0, 22)
    case = Case(rows, plants, kind)
    assert fewest <= case.share(runs) <= 0.30 + slack(runs)
    assert case.delay(min(runs, 60), 1.0) < delay


def test_diagnosis_names_the_sensors_and_the_start(ideal, thorough):
    found = list(ideal.diagnoses(60 if thorough else 12, 1.0, later=30))
    assert np.mean([right_sensors(*run) for run in found]) > 2.8
    assert np.median([abs(d.start - QUIET - 1) for _, d in found]) <= 4
    assert np.median([d.strength for _, d in found]) == pytest.approx(1, abs=0.2)
    plant, diagnosis = found[0]
    truth = np.outer(plant.u, plant.v)
    x, y = diagnosis.x[0], diagnosis.y[0]
    assert truth[int(x.name[1:]) - 1, int(y.name[1:]) - 1] * x.weight * y.weight > 0


def test_a_lost_link_is_told_from_a_new_one(linked):
    plant, model = linked
    monitor = model.monitor()
    assert monitor.update_many(plant.sample(400)[0], plant.sample(400)[1]).alarm.any()
    assert monitor.diagnose().lost and "stopped moving" in str(monitor.diagnose())


def test_tennessee_eastman(data, thorough):
    model = edgeisvd.fit(*public_data.tep("d00"), subgroup=1)
    assert model.monitor().update_many(*public_data.tep("d00_te")).alarm.mean() <= 0.02
    for fault in public_data.TEP_FAULTS:
        points = model.monitor().update_many(*public_data.tep(f"d{fault}_te"))
        link, fault_alarm = (
            s[public_data.TEP_ONSET :] > 1 for s in (points.score, points.fault_score)
        )
        assert link.any() and np.mean(link | fault_alarm) > 0.1


def test_skab_anomaly_free(data, thorough):
    x, y, _ = public_data.skab("anomaly-free")
    model = edgeisvd.fit(x[:4700], y[:4700], subgroup=1)
    assert model.monitor().update_many(x[4700:], y[4700:]).alarm.mean() <= 0.02


@pytest.mark.parametrize(
    "kind,change",
    [
        ("shifted", lambda v: v + 3),
        ("noisy", lambda v: v + np.random.default_rng(0).normal(0, 3, len(v))),
        ("frozen", lambda v: v[0]),
        ("missing", lambda v: np.nan),
    ],
)
def test_what_is_absorbed_is_reported(linked, kind, change):
    plant, model = linked
    monitor = model.monitor()
    monitor.update_many(*plant.sample(500))
    assert monitor.advisories() == []
    x, y = plant.sample(500)
    heaviest = int(np.abs(plant.sigma0[2]).argmax())
    y[:, heaviest] = change(y[:, heaviest])
    points = monitor.update_many(x, y)
    assert [(a.side, a.name, a.kind) for a in monitor.advisories()] == [
        ("y", f"y{heaviest + 1}", kind)
    ]
    assert points.alarm.mean() < 0.05 and not points.degraded.any()


def test_too_many_absent_sensors_degrade(linked):
    plant, model = linked
    x, y = plant.sample(600)
    x[200:400, :3] = np.nan
    points = model.monitor().update_many(x, y)
    assert np.flatnonzero(points.degraded).tolist() == list(range(40, 80))
    assert points.alarm.mean() < 0.05


def test_gaps_in_the_history_do_not_weaken_the_normal_link():
    plant = Process(6, 8, normal_links=[2.0], seed=5)
    x, y = plant.sample(4000)
    x[np.random.default_rng(0).random(x.shape) < 0.2], y[:2000, 0] = np.nan, np.nan
    assert edgeisvd.fit(x, y).monitor().update_many(*plant.sample(10_000)).alarm.mean() < 0.02


def test_awkward_columns_fit_and_are_named():
    plant = Process(6, 4, seed=6)

    def awkward(rows):
        x, y = plant.sample(rows)
        x[:, 0], x[:, 1], x[:, 3], x[:, 4] = 0.1, x[:, 2], np.round(x[:, 3] / 5), np.nan
        y[:, 0] = np.round(y[:, 0] / 2)
        return x, y

    model = edgeisvd.fit(*awkward(1100))
    assert "x1 and x5" in model.warnings[0] and "x3 = x2" in model.warnings[1]
    monitor = model.monitor()
    points = monitor.update_many(*awkward(5000))
    assert points.alarm.mean() < 0.02 and not points.degraded.any()
    x, y = awkward(5)
    monitor.update_many(x + np.eye(6)[0], y)
    assert ("x1", "shifted") in [(advice.name, advice.kind) for advice in monitor.advisories()]


def test_more_sensors_than_rows(thorough):
    plant = Process(300, 400, seed=7) if thorough else Process(110, 120, seed=7)
    monitor = edgeisvd.fit(*plant.sample(150 if thorough else 100), arl0=200).monitor()
    assert monitor.update_many(*plant.sample(1000)).alarm.mean() < 0.05
    assert monitor.update_many(*plant.sample(300, link=15)).alarm.any()


def test_a_start_or_a_gap_raises_no_alarm_on_wide_sides(thorough):
    width, rows, runs = (300, 1500, 30) if thorough else (100, 1000, 15)
    plant = Process(width, width, seed=10)
    model, alarms = edgeisvd.fit(*plant.sample(rows)), 0
    for _ in range(runs):
        x, y = plant.sample(100)
        x[40:70] = y[40:70] = np.nan
        alarms += model.monitor().update_many(x, y).alarm.any()
    assert alarms <= 2


@pytest.mark.parametrize("method", ["classic", pytest.param("robust", marks=pytest.mark.long)])
def test_a_change_in_the_history_is_located(method):
    def warnings_of(x, y):
        return edgeisvd.fit(x, y, arl0=20, method=method).warnings

    plant = Process(seed=8)
    x, y = map(np.vstack, zip(plant.sample(2000), plant.sample(1000, link=1.0), strict=True))
    (warning,) = warnings_of(x, y)
    assert abs(int(warning.split("near row ")[1].split(":")[0]) - 2001) <= 100
    x, y = plant.sample(3000)
    assert warnings_of(x, y) == ()
    x[1200:, 2] += 8
    assert "x3 near row 1201" in warnings_of(x, y)[0]


@pytest.mark.parametrize("lag", [pytest.param(7, marks=pytest.mark.long), -12])
def test_a_transport_delay_is_suggested_and_used(lag):
    plant = Process(5, 6, normal_links=[1.0], seed=9)

    def delayed(rows, link=0.0):
        x, y = plant.sample(rows, link)
        return x, np.roll(y, lag, axis=0)

    history = delayed(1100)
    blind, seeing = (edgeisvd.fit(*history, arl0=300, lag=given) for given in (0, lag))
    assert f"--lag={lag}" in blind.warnings[0] and seeing.warnings == ()
    x, y = delayed(1000, link=2.0)
    assert blind.monitor().update_many(x, y).alarm.mean() < 0.3
    whole = seeing.monitor().update_many(x, y)
    assert whole.alarm.mean() > 0.8
    monitor = seeing.monitor()
    assert [
        s for row in zip(x, y, strict=True) for s in monitor.update(*row).score
    ] == whole.score.tolist()


def test_an_advisory_tells_how_far_a_sensor_has_moved_and_how_noisy_it_is():
    rows = np.random.default_rng(0).normal(size=(1100, 4)) * 10
    side = edgeisvd.fit(rows[:, :3], rows[:, 3:])._link.sides[0]
    running = RunningSide(side)
    running.apply(rows[:, :3] * [1, 1, 3] + [-50, 0, 0])
    found = {(advice.name, advice.kind): advice for advice in running.advisories("x")}
    assert found["x1", "shifted"].direction == "low"
    assert found["x1", "shifted"].size == pytest.approx(50, rel=0.1)
    assert found["x3", "noisy"].size == pytest.approx(3, rel=0.2)
