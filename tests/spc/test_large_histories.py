"""The ways in which a large history is fitted sooner, and in less memory, keep its model."""

import tracemalloc

import numpy as np
import pytest

import edgeisvd
from edgeisvd.sim import Process
from edgeisvd.spc.fit import parameters
from edgeisvd.spc.model import to_bytes

pytestmark = pytest.mark.filterwarnings("ignore::edgeisvd.FitWarning")
WIDE = parameters.WIDE_SIDE + 10


def assert_alike(model, other, rows, tolerance):
    ours, theirs = (fitted.monitor().update_many(*rows) for fitted in (model, other))
    np.testing.assert_allclose(ours.score, theirs.score, atol=tolerance)
    np.testing.assert_allclose(ours.fault_score, theirs.fault_score, atol=tolerance)
    assert (model.patterns, model.warnings) == (other.patterns, other.warnings)


def test_the_size_of_the_pieces_changes_nothing(monkeypatch):
    plant = Process(5, 7, normal_links=[1.0])
    x, y = plant.sample(1500)
    x[::37, 1], y[:, 2], y[800:, 5] = np.nan, y[:, 2].round(), y[800:, 5] + 30
    options = {"arl0": 50, "running": np.arange(1500) % 500 > 10}
    whole = edgeisvd.fit(x, y, **options)
    monkeypatch.setattr(parameters, "VALUES_AT_ONCE", 333)
    assert_alike(edgeisvd.fit(x, y, **options), whole, plant.sample(300), 1e-8)


def test_a_second_thread_and_single_precision_keep_a_wide_model(monkeypatch):
    plant = Process(WIDE, WIDE, normal_links=[3.0])
    history = plant.sample(400)
    model, alone = (edgeisvd.fit(*history, arl0=5, workers=count) for count in (2, 1))
    assert to_bytes(model) == to_bytes(alone)
    monkeypatch.setattr(parameters, "WIDE_SIDE", WIDE)
    assert_alike(edgeisvd.fit(*history, arl0=5), model, plant.sample(300), 0.01)


def test_rounding_is_no_normal_link():
    rng = np.random.default_rng(0)
    cause = rng.normal(size=(400, 1))
    x, y = (np.repeat(cause + rng.normal(size=(400, 1)), WIDE, axis=1) for _ in "xy")
    assert edgeisvd.fit(x, y, arl0=5).patterns == 1


@pytest.mark.long
def test_a_wide_fit_holds_few_copies_of_its_history():
    x, y = Process(1000, 1000).sample(5000)
    tracemalloc.start()
    try:
        edgeisvd.fit(x, y, arl0=5, workers=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.5 * (x.nbytes + y.nbytes)
