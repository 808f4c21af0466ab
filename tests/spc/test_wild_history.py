"""`fit` leaves wild values out of the history, and says where they were."""

import numpy as np
import pytest

from edgeisvd import FitWarning, fit
from edgeisvd.sim import Process
from edgeisvd.spc.fit.wild_values import find_wild_values


def wild_places(x, y):
    return [(wild.row, wild.sensor) for wild in find_wild_values(x, y, np.arange(len(x)))]


@pytest.mark.parametrize("method", ["robust", "classic"])
def test_no_sensor_is_deafened_and_the_places_are_told(method):
    plant = Process(3, 3, touched=1, seed=1)
    x, y = plant.sample(1000)
    clean = fit(x, y, arl0=200, method=method)
    x[100], y[100] = 65535, 65535
    x[500:502, np.abs(plant.u).argmax()], y[700, np.abs(plant.v).argmax()] = 4294967295, -1e300
    given = x.copy()
    with pytest.warns(FitWarning, match="left out 9 wild values") as caught:
        model = fit(x, y, arl0=200, method=method)
    (note,) = (str(warning.message) for warning in caught)
    assert "65535 in x1, x2, x3, y1, y2 and y3 at row 101;" in note
    assert "at row 501 and row 502; -1e+300 in y" in note and note.endswith("--missing=65535")
    linked = plant.sample(500, link=1.0)
    scores = [fitted.monitor().update_many(*linked).score[-1] for fitted in (model, clean)]
    assert scores[0] == pytest.approx(scores[1], rel=0.15) and scores[0] > 2
    assert (x == given).all()


@pytest.mark.parametrize("value", [65535, 4294967295, 1e9, -3276.8, 0, 1.7e308, -1.7e308])
@pytest.mark.parametrize("rows", [[0], [40, 41], [7, 299]])
def test_one_or_two_rows_of_any_size_are_found(value, rows):
    x, y = Process(2, 2).sample(300)
    y += 1480
    y[rows, 1] = value
    assert wild_places(x, y) == [(row, 3) for row in rows]


@pytest.mark.parametrize("value", [-3276.8, float(np.float32(3276.7)), -9999, 2.0**32, 3.4e38])
def test_a_marker_is_found_however_long_it_lasts(value):
    x, y = Process(2, 2).sample(400)
    x[100:160, 0] = value
    assert wild_places(x, y) == [(row, 0) for row in range(100, 160)]


def test_a_dropped_bus_is_found_in_constant_sensors_and_in_those_of_a_large_range():
    x, y = Process(2, 1).sample(400)
    x[:, 0], x[:, 1] = 0, 30_000 + 8000 * x[:, 1]
    x[9], y[9] = 65535, 65535
    assert wild_places(x, y) == [(9, 0), (9, 1), (9, 2)]


def test_what_a_plant_does_is_not_wild():
    x, y = Process(5, 20, tails=3).sample(2000)
    x[:, 0] += 1480
    x[500:505, 0] = 0  # a short stop
    x[::20, 1] += 500  # a dosing pulse
    x[:, 2] = np.arange(2000) == 70  # a flag
    x[:, 3] = 1500 * (np.arange(2000) > 1900)  # a set point
    x[:, 4] = np.round(999 + x[:, 4])  # a marker's digits, among their like
    assert wild_places(x, y) == []


def test_each_mode_is_judged_by_its_own_running_rows():
    x, y = Process(2, 2).sample(900)
    mode, running = np.arange(900) // 100 % 2, np.arange(900) != 50
    x[mode == 1] += 1000
    x[[20, 50], 0] = 1000
    model = fit(x, y, arl0=20, method="classic", mode=mode, running=running)
    assert model.warnings == (
        "left out 1 wild value, far from all other readings: 1000 in x1 at row 21",
    )
