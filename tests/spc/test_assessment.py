"""What `fit` tells of its model, and the time between false alarms."""

import numpy as np
import pytest

from edgeisvd import InputError, fit
from edgeisvd.sim import Process


def test_the_stated_figures_hold_on_new_data():
    plant, rng = Process(6, 8, seed=1), np.random.default_rng(0)
    history = plant.sample(4000)
    model = fit(*history)
    assessment = model.assessment
    assert assessment.above_limit == model.monitor().update_many(*history).alarm.mean()
    assert assessment.costs == ()

    def found(size):
        x, y = plant.sample(1250)
        cause = size * rng.normal(size=(500, 1))
        x[750:, :2] += cause
        y[750:, :2] += cause
        return model.monitor().update_many(x, y).alarm[150:].any()

    shares = [
        np.mean([found(factor * assessment.weakest_link) for _ in range(60)]) for factor in (0.6, 1)
    ]
    assert shares[0] < 0.4 < 0.55 < shares[1] < 0.99
    assert f"{assessment.weakest_link:.2g} x the sensors' row-to-row noise" in model.summary()


def test_the_stretch_that_costs_sensitivity_is_named():
    x, y = Process(6, 8, seed=2).sample(4000)
    clean = fit(x, y).assessment
    cause = np.random.default_rng(0).normal(size=400)
    x[2000:2400, 3] += cause
    y[2000:2400, 5] += cause
    model = fit(x, y)
    cost = model.assessment.costs[0]
    assert (cost.x, cost.y) == (("x4",), ("y6",))
    assert 1800 < cost.rows[0] < 2100 and 2300 < cost.rows[1] < 2900
    assert model.assessment.weakest_link > clean.weakest_link
    assert "the link of x4 with y6 changes in rows" in model.summary()


@pytest.mark.parametrize("every", ["30d", "720 h", 30 * 86400])
def test_a_time_between_false_alarms_sets_the_run_length(every):
    model = fit(*Process(2, 2).sample(200), method="classic", period=60, false_alarm_every=every)
    assert model.arl0 == 8640 and "one every 30 days" in model.summary()


@pytest.mark.parametrize(
    "options,cause",
    [
        ({"period": None}, "give the period"),
        ({"arl0": 500}, "not both"),
        ({"false_alarm_every": "soon"}, "'soon'"),
        ({"false_alarm_every": "5 min"}, "one in 1 subgroups"),
    ],
)
def test_an_unusable_time_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        fit(*Process(2, 2).sample(200), **{"period": 60, "false_alarm_every": "30d"} | options)


@pytest.mark.parametrize("period,warned", [(17, True), (18, False)])
def test_more_than_one_false_alarm_a_day_is_warned_of(period, warned):
    model = fit(*Process(2, 2).sample(1000), method="classic", period=period)
    assert ("more than one a day" in " ".join(model.warnings)) == warned
