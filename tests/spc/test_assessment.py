"""What `fit` tells of its model, and the time between false alarms."""

import numpy as np
import pytest

from edgeisvd import InputError, fit
from edgeisvd.sim import Process
from edgeisvd.spc.interface import normal_links


def test_the_stated_figures_hold_on_new_data(monkeypatch):
    monkeypatch.setattr("edgeisvd.spc.fit.parameters.TRIALS", 20)
    monkeypatch.setattr("edgeisvd.spc.fit.calibration.EFFORT", 3e5)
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
        np.mean([found(factor * assessment.weakest_link) for _ in range(30)]) for factor in (0.6, 1)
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
    assert "--exclude '{}..{}'".format(*cost.rows) in model.summary()
    assert "the link of x4 with y6 changes from row" in model.summary()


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


@pytest.mark.parametrize(
    "rows,verdict,promise",
    [
        (840, "trial only, because the history is too short: you gave 14 hours; give 6 days",
         "one every 30 days; 14 hours of history cannot confirm that"),
        (8640, "ready to use", "set for one every 30 days on average, if"),
    ],
)  # fmt: skip
def test_the_verdict_comes_first_and_promises_what_the_history_supports(rows, verdict, promise):
    x, y = Process(2, 2).sample(rows)
    y[:, 0] += x[:, 1]
    model = fit(x, y, method="classic", period=60, false_alarm_every="30d")
    plain = model.summary(verbose=False)
    assert plain.startswith("Verdict:") and verdict in plain.splitlines()[0] and promise in plain
    assert "Normal links: x2 with y1." in plain
    for word in ("rank", "lambda", "ARL", "subgroup"):
        assert word in model.summary() and word not in plain


def test_the_normal_links_of_a_robust_model_are_named():
    x, y = Process(5, 5).sample(1100)
    y[:, 3] += 2 * x[:, 0]
    y[:, 1] -= 0.6 * x[:, 4]
    assert normal_links(fit(x, y)) == [(["x1"], ["y4"]), (["x5"], ["y2"])]
