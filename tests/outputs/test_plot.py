"""The library's pictures of faults, and the spikes that no trend lets flatten its axis."""

import numpy as np
import pytest
from helpers import fault_plant, plant
from matplotlib import pyplot

from edgeisvd import InputError, plot
from edgeisvd.spc.diagnosis.spikes import spikes_in


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def drawn(ax, label):
    return next(line.get_ydata() for line in ax.lines if line.get_label() == label)


def test_the_chart_has_the_fault_score_only_if_the_model_has_one():
    rows = fault_plant.rows((200, 0), (50, 8.0))
    points = fault_plant.model().monitor().update_many(*rows)
    ax = plot.chart(points)
    assert ax.lines[0].get_ydata().tolist() == points.score.tolist()
    assert drawn(ax, "fault score").tolist() == points.fault_score.tolist()
    ax = plot.chart(plant.other_model().monitor().update_many(*rows))
    assert len(ax.lines) == 3 and not ax.get_legend()


def test_a_fault_is_drawn_against_what_was_expected():
    x, y = fault_plant.rows((300, 0), (100, 8.0))
    y[200, 0] = 65535
    figure = plot.alarm(fault_plant.model(), x, y)
    flow = figure.axes[0]
    assert figure.get_suptitle().startswith("flow is ") and flow.get_ylabel() == "flow"
    assert abs(drawn(flow, "expected")).max() < 1 and drawn(flow, "subgroup's mean")[-20:].min() > 6
    assert flow.get_ylim()[1] < 15 and "65535 in row 201" in flow.get_title("right")


def test_a_link_is_drawn_unless_the_fault_is_asked_for():
    model, (x, y) = fault_plant.model(), plant.rows((300,), (200, 4.0))
    y[100:200, 0] += 8
    assert "began to move together" in plot.alarm(model, x, y).get_suptitle()
    assert plot.alarm(model, x, y, kind="fault").get_suptitle().startswith("flow is ")


@pytest.mark.parametrize(
    "model,kind,error",
    [
        (fault_plant.model, "link", "no link score is above 1"),
        (fault_plant.model, "both", 'must be "link" or "fault"'),
        (plant.other_model, "fault", "no fault detector"),
    ],
)
def test_it_says_why_there_is_nothing_to_draw(model, kind, error):
    with pytest.raises(InputError, match=error):
        plot.alarm(model(), *fault_plant.rows((200, 0), (50, 8.0)), kind=kind)


@pytest.mark.parametrize("rows,is_spike", [([0], True), ([7, 8], True), ([7, 8, 9], False)])
def test_a_jump_that_lasts_is_no_spike(rows, is_spike):
    readings = np.random.default_rng(0).normal(size=500)
    readings[rows], readings[20] = -3.4e38, np.nan
    assert np.flatnonzero(spikes_in(readings)).tolist() == rows * is_spike
