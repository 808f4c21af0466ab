"""One or two wild rows raise no alarm, and a fault of that size is still seen."""

import copy
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from helpers import plant

from edgeisvd import load
from edgeisvd.engine.scorer import Scorer
from edgeisvd.spc.rows.operation import NO_MODE, Operation

FIXTURES = Path(__file__).parents[1] / "fixtures"
X, Y = plant.rows((600, 0))


@pytest.fixture(params=sorted(FIXTURES.glob("model-*/robust.model")), ids=lambda p: p.parent.name)
def model(request):
    return load(request.param)


def with_readings(rows, columns, value):
    x, y = X.copy(), Y.copy()
    x[rows, columns] = y[rows, columns] = value
    return x, y


@pytest.mark.parametrize("value", [65535, -3276.8, 4294967295, 1e300])
@pytest.mark.parametrize("rows", [[0], [203], [204, 205], [200, 202, 204]])
@pytest.mark.parametrize("columns", [0, slice(None)], ids=["one sensor", "all sensors"])
def test_wild_rows_are_counted_and_score_as_missing_ones(model, value, rows, columns):
    monitor = model.monitor()
    points = monitor.update_many(*with_readings(rows, columns, value))
    missing = model.monitor().update_many(*with_readings(rows, columns, np.nan))
    assert [*points.score] == [*missing.score]
    assert monitor.wild_rows == len(rows)


@pytest.mark.parametrize(("rows", "alarms"), [(2, False), (3, True)])
def test_two_wild_rows_raise_no_alarm_where_three_do(rows, alarms):
    points = load(plant.MODEL).monitor().update_many(*with_readings(range(200, 200 + rows), 0, 1e9))
    assert points.alarm.any() == alarms


def test_the_rest_of_a_wild_row_is_not_believed(model):
    x, y = with_readings(200, slice(2), 65535)
    x[200, 2:] = y[200, 2:] = 0
    missing = model.monitor().update_many(*with_readings(200, slice(None), np.nan))
    assert [*model.monitor().update_many(x, y).score] == [*missing.score]


def test_a_large_step_is_believed_from_its_third_row_and_is_guarded_in_turn(model):
    x, monitor = X.copy(), model.monitor()
    x[200:, 0] += 100 * X[:, 0].std()
    monitor.update_many(x[:300], Y[:300])
    assert monitor.wild_rows == 2
    assert (model.x_names[0], "shifted") in [(a.name, a.kind) for a in monitor.advisories()]
    x[400, 0] = 65535
    monitor.update_many(x[300:], Y[300:])
    assert monitor.wild_rows == 3


def test_a_sensor_that_goes_on_jumping_is_believed(model):
    x, monitor = X.copy(), model.monitor()
    x[200:, 0] += 1000 * X[:, 0].std() * np.random.default_rng(0).normal(size=400)
    monitor.update_many(x, Y)
    assert monitor.wild_rows == 2


def test_the_guard_goes_on_row_by_row_and_in_a_copy(model):
    x, y = with_readings([200, 201, 202, 300], slice(None), 65535)
    whole, monitor, scores = model.monitor(), model.monitor(), []
    for place in range(len(x)):
        monitor = copy.copy(monitor) if 199 < place < 205 else monitor
        scores += [*monitor.update(x[place], y[place]).score]
    assert scores == [*whole.update_many(x, y).score]
    assert monitor.wild_rows == whole.wild_rows == 3


def test_the_agent_counts_them_and_knows_the_sensor(model):
    x, y, counts, place = X, Y.copy(), Counter(), 0
    y[[200, 400], 1] = 65535
    scorer = Scorer(model, Operation(), counts)
    while place < len(x):
        place, _, _ = scorer.take(x, y, range(len(x)), place, len(x), NO_MODE, len(x))
    assert counts == {"wild": 2} and scorer.wild_reading == (model.y_names[1], 65535)


@pytest.mark.parametrize("size", [4, 8, 15, 29, 31, 1e4, 1e200])
@pytest.mark.parametrize("columns", [0, slice(None)], ids=["one sensor", "all sensors"])
@pytest.mark.parametrize("rows", [[203], [201, 202], [204, 205]])
def test_a_new_model_raises_neither_alarm_for_rows_of_any_size(size, columns, rows):
    monitor = load(FIXTURES / "model-3/robust.model").monitor()
    points = monitor.update_many(*with_readings(rows, columns, size))
    assert points.score.max() < 1 and points.fault_score.max() < 1
