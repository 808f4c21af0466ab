"""A monitor or chart that is copied, pickled or saved goes on with the same scores."""

import copy
import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import plant

from edgeisvd import InputError, ISVDChart, Monitor, load

FIXTURES = Path(__file__).parents[1] / "fixtures"
MODELS = [f"model-{n}/{method}.model" for n in (1, 2, 3) for method in ("robust", "classic")]
X, Y = plant.rows((300, 0), (300, 2.0))


@pytest.fixture(params=["copy", "deepcopy", "pickle", "file"])
def clone(request, tmp_path):
    def by_file(original):
        original.save(tmp_path / "saved")
        return type(original).load(tmp_path / "saved")

    ways = {"pickle": lambda original: pickle.loads(pickle.dumps(original)), "file": by_file}
    return ways.get(request.param) or getattr(copy, request.param)


@pytest.mark.parametrize("name", MODELS)
def test_a_monitor(name, clone):
    model, running = load(FIXTURES / name), np.arange(600) % 200 < 190
    whole, monitor = model.monitor(), model.monitor()
    expected = whole.update_many(X, Y, running=running)
    first = monitor.update_many(X[:333], Y[:333], running=running[:333])
    twin = clone(monitor)
    monitor.update_many(5 * X, 5 * Y)
    rest = twin.update_many(X[333:], Y[333:], running=running[333:])
    assert [*first.score, *rest.score] == [*expected.score] and rest.row[-1] == expected.row[-1]
    assert str(twin.diagnose()) == str(whole.diagnose())


@pytest.mark.parametrize("lag", [0, 3, -12])
@pytest.mark.parametrize("name", MODELS)
def test_rows_and_blocks_of_any_size_and_form_give_the_same_points(name, lag):
    model, rng = replace(load(FIXTURES / name), lag=lag), np.random.default_rng(0)
    shifted = X[max(-lag, 0) :][: 600 - abs(lag)], Y[max(lag, 0) :][: 600 - abs(lag)]
    expected = replace(model, lag=0).monitor().update_many(*shifted)
    monitor, found, at, strided = model.monitor(), [], 0, np.asfortranarray(X)
    while at < 600:
        if (size := rng.choice([0, 1, 1, 1, 1, 2, 5, 17])) == 1:
            found.append(monitor.update(strided[at], Y[at].tolist() if at % 2 else Y[at]))
        else:
            found.append(monitor.update_many(X[at : at + size], Y[at : at + size]))
        at += size
        monitor = copy.copy(monitor) if rng.random() < 0.1 else monitor
    for field, shift in (
        ("score", 0),
        ("fault_score", 0),
        ("subgroup", 0),
        ("degraded", 0),
        ("row", abs(lag)),
    ):
        joined = np.concatenate([getattr(points, field) for points in found])
        np.testing.assert_array_equal(joined, getattr(expected, field) + shift)


def test_a_classic_monitor_refuses_a_missing_value_in_a_single_row():
    monitor = plant.other_model().monitor()
    monitor.update(X[0], Y[0])
    with pytest.raises(InputError, match="'speed' is nan"):
        monitor.update(X[1] * [1, np.nan, 1], Y[1])
    assert monitor.update_many(X[1:5], Y[1:5]).row == [5]


def test_a_chart(clone):
    chart = ISVDChart(3, 4, lam=0.1, rank=2, limit=0.5, sigma0=(np.eye(3, 1), [1], np.eye(4, 1)))
    x, y = X.reshape(-1, 5, 3), Y.reshape(-1, 5, 4)
    chart.update_many(x[:60], y[:60])
    twin = clone(chart)
    assert (chart.update_many(x[60:], y[60:]) == twin.update_many(x[60:], y[60:])).all()
    assert twin.limit == 0.5 and twin.alarm


def test_pickles_of_the_release_with_format_2():
    old = pickle.loads((FIXTURES / "pickles-2/objects.pickle").read_bytes())
    x, y = np.array(old["x"]), np.array(old["y"])
    for name, unpickled in old["models"].items():
        for model in (unpickled, pickle.loads(pickle.dumps(unpickled))):
            points = model.monitor().update_many(x, y, mode=[1] * len(x) if model.modes else None)
            np.testing.assert_allclose(points.score, old["scores"][name], rtol=1e-10)
            assert f"{model.rows:,} rows" in old["summaries"][name]
    *earlier, last = old["scores"]["model-2/robust"]
    assert old["monitor"].update_many(x[148:], y[148:]).score == pytest.approx([last], rel=1e-10)
    assert old["points"].score.tolist() == earlier and old["points"].alarm.any()
    assert str(old["diagnosis"]).split(";")[0] == old["sentence"]
    advisory = old["advisories"][0]
    assert (advisory.name, advisory.kind, advisory.size) == ("heat", "noisy", None)
    assert old["chart"].update(x[:5], y[:5]) > 0 and old["plant"].sample(2)[0].shape == (2, 3)


def test_format_2_of_a_monitor():
    folder = FIXTURES / "library-2"
    known, monitor = (
        json.loads((folder / "expected.json").read_text()),
        Monitor.load(folder / "saved.monitor"),
    )
    points = monitor.update_many(known["x"], known["y"])
    np.testing.assert_allclose(points.score, known["scores"], rtol=1e-10)
    np.testing.assert_allclose(points.fault_score, known["fault"], rtol=1e-9)
    assert {mark.note for mark in monitor.marks} == {"fouled strainer"}


def test_format_1_of_both():
    folder = FIXTURES / "library-1"
    known = json.loads((folder / "expected.json").read_text())
    scores = Monitor.load(folder / "saved.monitor").update_many(known["x"], known["y"]).score
    np.testing.assert_allclose(scores, known["scores"], rtol=1e-10)
    statistic = ISVDChart.load(folder / "saved.chart").update(known["x"][:5], known["y"][:5])
    assert statistic == pytest.approx(known["statistic"], rel=1e-10)


@pytest.mark.parametrize("kind", [Monitor, ISVDChart])
def test_another_file_is_refused(kind):
    with pytest.raises(InputError, match="not an edgeisvd"):
        kind.load(plant.MODEL)


def test_a_diagnosis_is_kept_only_while_it_holds():
    monitor = load(FIXTURES / "model-3/robust.model").monitor()
    driver, x = monitor._driver, X + 9 * (np.arange(600) >= 500)[:, None]

    def told(which):
        return which.diagnose(), which.diagnose_fault()

    monitor.update_many(x[:550], Y[:550])
    other = copy.copy(monitor)
    other.update_many(X[550:555], Y[550:555])
    for change in (
        lambda: monitor.update_many(x[550:555], Y[550:555]),
        monitor.mark_normal,
        driver.clear_link,
        driver.clear_faults,
        lambda: driver.restore(other._snapshot()),
    ):
        before = told(monitor)
        assert told(monitor)[0].x is before[0].x and told(monitor)[1].sensors is before[1].sensors
        change()
        assert before != told(monitor) == told(copy.copy(monitor))


def test_monitors_of_one_model_share_nothing_that_changes():
    path, x = FIXTURES / "model-3/robust.model", X + 9 * (np.arange(600) >= 400)[:, None]
    expected, model = load(path).monitor().update_many(x, Y), load(path)
    ours, other, found = model.monitor(), model.monitor(), []
    for at in range(0, 600, 5):
        other.update_many(x[at : at + 5], Y[at : at + 5])
        if at == 450:
            assert other.mark_normal() and other.mark_real()
        found.append(ours.update_many(x[at : at + 5], Y[at : at + 5]))
    for name in ("score", "fault_score"):
        assert [*np.hstack([getattr(point, name) for point in found])] == [*getattr(expected, name)]
