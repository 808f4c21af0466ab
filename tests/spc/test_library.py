"""fit, the model file and the monitor."""

import doctest
import importlib
import os

import msgpack
import numpy as np
import pandas as pd
import pytest
from helpers.kernels import KERNELS

import edgeisvd
from edgeisvd import FitWarning, InputError, ISVDChart
from edgeisvd.sim import Process
from edgeisvd.spc.conditioning import RunningSide
from edgeisvd.spc.diagnosis.link import Diagnosis, Weight
from edgeisvd.spc.fit.runlength import RunLengths
from edgeisvd.spc.model import to_bytes


def quick_fit(x, y, **options):
    return edgeisvd.fit(x, y, **{"arl0": 50} | options)


@pytest.fixture(scope="module", params=["robust", "classic"])
def fitted(request):
    plant = Process(6, 8, normal_links=[1.0], seed=1)
    return plant, quick_fit(*plant.sample(1500), method=request.param)


@pytest.mark.parametrize(
    "module",
    [
        "",
        ".plot",
        ".sim.fab",
        ".sim.process",
        ".sim.schedule",
        ".spc.chart",
        ".spc.fit.fitting",
        ".spc.monitor",
    ],
)
def test_docstring_examples(module):
    result = doctest.testmod(importlib.import_module("edgeisvd" + module))
    assert result.attempted and not result.failed


def test_classic_limit_is_the_reference_one_and_its_score_is_the_published_chart(monkeypatch):
    monkeypatch.setattr("edgeisvd.spc.fit.calibration.EFFORT", 3e5)
    plant = Process(seed=2)
    x, y = plant.sample(20_000)
    model = edgeisvd.fit(x + 5, y, method="classic", scale=False)
    assert model.patterns == 0
    assert model.limits[0] == pytest.approx(0.3766, rel=0.02)
    a, b = plant.sample(500)
    centred = (a - x.mean(axis=0)).reshape(-1, 5, 10), (b - y.mean(axis=0)).reshape(-1, 5, 20)
    expected = ISVDChart(10, 20).update_many(*centred) / model.limits[0]
    np.testing.assert_allclose(model.monitor().update_many(a + 5, b).score, expected, rtol=1e-9)


@pytest.mark.parametrize("p,q,links", [(10, 20, []), (10, 20, [2, 1, 0.5]), (250, 300, [9, 5])])
def test_finds_the_normal_links(p, q, links):
    plant = Process(p, q, normal_links=links)
    model = quick_fit(*plant.sample(3000), method="classic", scale=False, arl0=5)
    np.testing.assert_allclose(model._link.sigma0[1], links, rtol=0.2)


def test_limits_for_long_run_lengths_are_extrapolated():
    traces = np.random.default_rng(0).exponential(size=(400, 1000))
    for arl in (100, 1e4, 1e7):
        assert RunLengths(traces).limit(arl) == pytest.approx(np.log(arl), rel=0.06)


def test_a_seed_gives_one_model_on_any_number_of_cores():
    history = Process(5, 5, normal_links=[1.0]).sample(800)
    model, same, other = (
        quick_fit(*history, **o) for o in ({"workers": 1}, {"workers": 3}, {"seed": 1})
    )
    assert to_bytes(model) == to_bytes(same)
    assert model.limits != other.limits


def test_splitting_the_rows_changes_nothing(fitted):
    plant, model = fitted
    x, y = plant.sample(1003, link=1.0)
    whole, pieces = model.monitor(), model.monitor()
    expected = whole.update_many(x, y)
    cuts = np.sort(np.random.default_rng(0).integers(0, 1000, 200))
    parts = [
        pieces.update_many(*piece)
        for piece in zip(np.split(x[:1000], cuts), np.split(y[:1000], cuts), strict=True)
    ]
    assert not any(len(pieces.update(*row)) for row in zip(x[1000:], y[1000:], strict=True))
    np.testing.assert_array_equal(np.concatenate([part.score for part in parts]), expected.score)
    assert np.concatenate([part.subgroup for part in parts]).tolist() == list(range(1, 201))
    assert pieces.diagnose() == whole.diagnose()


def test_a_monitor_goes_on_from_its_snapshot_at_any_row():
    plant = Process(4, 5, normal_links=[1.0], ar=0.5)
    model, (x, y) = quick_fit(*plant.sample(5000), lag=2), plant.sample(900, link=0.5)
    assert model.scales == (1, 4, 16)
    whole, monitor, scores = model.monitor(), model.monitor(), []
    for start in range(0, 900, 37):
        scores += monitor.update_many(x[start : start + 37], y[start : start + 37]).score.tolist()
        state, monitor = monitor._snapshot(), model.monitor()
        monitor._restore(state)
    assert scores == whole.update_many(x, y).score.tolist()
    assert monitor.diagnose() == whole.diagnose()


def test_a_model_survives_its_file(fitted, tmp_path):
    plant, model = fitted
    model.save(tmp_path / "m")
    again, rows = edgeisvd.load(tmp_path / "m"), plant.sample(100)
    assert again.summary() == model.summary()
    assert (
        again.monitor().update_many(*rows).score.tolist()
        == model.monitor().update_many(*rows).score.tolist()
    )


def test_damaged_and_newer_files_are_named(fitted, tmp_path):
    good, path = to_bytes(fitted[1]), tmp_path / "m"
    flipped = [good[:i] + bytes([good[i] ^ 4]) + good[i + 1 :] for i in range(60, len(good), 97)]
    for content in (b"", bytes(len(good)), good[:-1], good[:40], b"a,b\n1,2\n", *flipped):
        path.write_bytes(content)
        with pytest.raises(InputError, match="damaged"):
            edgeisvd.load(path)
    path.write_bytes(msgpack.packb(msgpack.unpackb(good) | {"version": 99}))
    with pytest.raises(InputError, match="newer"):
        edgeisvd.load(path)


def test_a_failed_save_keeps_the_old_file(fitted, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "m").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        fitted[1].save(tmp_path / "m")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_data_frames_go_by_name():
    x, y = Process(3, 2).sample(600)
    left, right = pd.DataFrame(x, columns=["a", "b", "c"]), pd.DataFrame(y, columns=["d", "e"])
    left = left.astype("Float64")
    left.iloc[5, 1], x[5, 1] = pd.NA, np.nan
    model = quick_fit(left, right)
    assert model.x_names == ("a", "b", "c")
    shuffled = left[["c", "a", "b"]].assign(note="text")
    scores = [
        model.monitor().update_many(*rows).score.tolist() for rows in ((shuffled, right), (x, y))
    ]
    assert scores[0] == scores[1]
    monitor = model.monitor()
    by_row = [monitor.update(shuffled.iloc[i], right.iloc[i]) for i in range(5)]
    assert by_row[-1].score[0] == scores[0][0]
    with pytest.raises(InputError, match="no column b"):
        model.monitor().update_many(left.rename(columns={"b": "B"}), right)
    with pytest.raises(InputError, match="'note'"):
        quick_fit(shuffled, right)


def test_classic_refuses_a_missing_value_and_keeps_its_state():
    plant = Process(3, 3)
    model = quick_fit(*plant.sample(500), method="classic")
    monitor, (x, y) = model.monitor(), plant.sample(20)
    monitor.update_many(x[:3], y[:3])
    with pytest.raises(InputError, match="'y2' is nan in row 2"):
        monitor.update_many(x[:2], [[0, 0, 0], [0, np.nan, 0]])
    assert (
        monitor.update_many(x[3:], y[3:]).score.tolist()
        == model.monitor().update_many(x, y).score.tolist()
    )


@pytest.mark.parametrize(
    "change,cause",
    [
        ({"y": np.ones((99, 2))}, "100 rows and y has 99"),
        ({"y": np.ones((100, 2))}, "every sensor of y is constant"),
        ({"y": np.full((100, 2), np.nan)}, "constant or empty"),
        ({"y": np.full((100, 2), np.nan), "method": "classic"}, "'y1' in row 1 is missing"),
        ({"y": np.full((100, 2), 1e200)}, "too large"),
        ({"subgroup": 50}, "at least 200"),
        ({"method": "best"}, "method must be"),
        ({"arl0": float("nan")}, "arl0"),
        ({"patterns": 3}, "more than the smaller side"),
        ({"scale": False}, "only with the classic"),
        ({"x_names": "aab"}, "more than one sensor named a"),
    ],
)
def test_unusable_histories_are_named(change, cause):
    x, y = Process(3, 2).sample(100)
    with pytest.raises(InputError, match=cause):
        quick_fit(**{"x": x, "y": y} | change)


@pytest.mark.parametrize("kernels", sorted({*KERNELS, "best"} - {"portable"}))
def test_conditioning_is_the_same_in_plain_c(kernels):
    plant = Process(7, 5, ar=0.6)
    side = quick_fit(*plant.sample(500))._link.sides[0]
    x, _ = plant.sample(400)
    x[50:90, 0], x[100:, 1], x[200, 2], x[300:, 3] = np.nan, 1.0, 1e250, np.inf
    results = [RunningSide(side, name).apply(x) for name in ("portable", kernels)]
    for plain, fast in zip(*results, strict=True):
        assert np.isfinite(plain).all()
        np.testing.assert_allclose(fast, plain, atol=1e-9)


def test_a_warning_is_issued_and_kept():
    with pytest.warns(FitWarning, match="short for .* you gave 5 hours; give 16.7 hours"):
        model = edgeisvd.fit(*Process(2, 2).sample(300), period=60)
    assert "one every 3.47 days" in model.summary() and "short" in model.summary()


@pytest.mark.parametrize(
    ("weight", "ending"),
    [(1.0, "7"), (-1.0, "7; in opposite directions: flow falls when heat rises")],
)
def test_a_sentence_tells_when_sensors_move_in_opposite_directions(weight, ending):
    found = Diagnosis(9, 1.2, (Weight("heat", 1.0),), (Weight("flow", weight),), 1.0, 7, False)
    assert str(found).endswith(f"with flow at about subgroup {ending}")
