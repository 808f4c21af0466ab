"""The compiled robust scorer against the equations of the manual, written out in NumPy."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import robust_oracle
from helpers.kernels import KERNELS
from scipy.signal import lfilter

import edgeisvd
from edgeisvd.spc.conditioning import MEAN, PER_SD
from edgeisvd.spc.robust.scorer import RobustCharts
from edgeisvd.spc.rows.operation import BREAK

ROOT = Path(__file__).parents[2]
ROWS, P = 1400, 5


def steady(rows, rng):
    return rng.normal(size=(rows, P + 9))


def unsteady(rows, rng):
    """Sensors with memory, noise that comes and goes, a normal link and a constant column."""
    noise = steady(rows, rng) * np.exp(np.sin(np.arange(rows) / 40))[:, None]
    noise += rng.normal(size=(rows, 1)) * np.linspace(-1, 1, P + 9)
    readings = 100 + lfilter([1], [1, -0.6], noise, axis=0)
    readings[:, 3] = 7
    return readings


def eventful(readings, p, sd, rng):
    """Add a link that ends, and each kind of flaw that the scorer has a rule for."""
    rows = readings.copy()
    rows[100:800, [0, -1]] += 2.5 * sd[[0, -1]] * rng.normal(size=(700, 1))
    rows[rng.random(rows.shape) < 0.01] = np.nan
    rows[200:240, 1], rows[300:330, p:], rows[400:403] = np.nan, np.inf, np.nan
    rows[500:600, p] = rows[499, p]
    rows[650:652, 1] += 15 * sd[1]
    rows[1100] += 4 * sd
    rows[1150:, p] += 12 * sd[p]
    rows[1200:, 1] += 3 * sd[1] * rng.normal(size=len(rows) - 1200)
    rows[[702, 1250, 1257]] = BREAK
    rows[703, 0] = np.nan
    return rows[:, :p].copy(), rows[:, p:].copy()


@cache
def fitted_case(plant, **options):
    """Return a model, a stream, and the oracle with its scores."""
    rng = np.random.default_rng(0)
    history = plant(5000, rng)
    model = edgeisvd.fit(history[:, :P], history[:, P:], **options)
    x, y = eventful(plant(ROWS, rng), P, history.std(axis=0), rng)
    oracle = robust_oracle.Scorer(model)
    return model, x, y, oracle, oracle.scores(x, y)


def assert_same(compiled, expected):
    assert expected.max() > 1 > expected.min()
    np.testing.assert_allclose(compiled, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        pytest.param(steady, {"follow": False, "subgroup": 3}, marks=pytest.mark.long),
        (unsteady, {}),
    ],
)
def test_a_new_model_scores_by_the_equations(plant, options):
    model, x, y, oracle, expected = fitted_case(plant, **options)
    assert [time_scale.span for time_scale in oracle.time_scales] == [1, 4, 16]
    assert sum(time_scale.ended_at > 0 for time_scale in oracle.time_scales) >= 2
    assert_same(model.monitor().update_many(x, y).score, expected)


@pytest.mark.parametrize("kernels", KERNELS)
def test_each_set_of_kernels_scores_by_the_equations(kernels, monkeypatch):
    model, x, y, _, expected = fitted_case(unsteady)
    link = model._link
    scorer = RobustCharts(link.time_scales, model.subgroup, model.rank, kernels, link.spikes)
    monkeypatch.setattr(type(link), "scorer", lambda *_: scorer)
    assert_same(model.monitor().update_many(x, y).score, expected)


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_model_scores_by_the_equations(version):
    model = edgeisvd.load(ROOT / f"tests/fixtures/model-{version}/robust.model")
    settings, rng = (
        np.hstack([side.settings for side in model._link.sides]),
        np.random.default_rng(0),
    )
    sd = 1 / settings[PER_SD]
    readings = settings[MEAN] + sd * rng.normal(size=(ROWS, len(sd)))
    x, y = eventful(readings, len(model.x_names), sd, rng)
    if version == 1:
        expected = robust_oracle.single_view_scores(model, x, y)
    else:
        expected = robust_oracle.Scorer(model).scores(x, y)
    assert_same(model.monitor().update_many(x, y).score, expected)


def test_the_c_code_and_the_oracle_cite_each_equation():
    manual = (ROOT / "docs/equations.md").read_text("utf-8")
    numbers = set(re.findall(r"^\((\d+)\)", manual, re.MULTILINE))
    oracles = [Path(robust_oracle.__file__), ROOT / "tests/spc/test_marks.py"]
    for paths in ((ROOT / "csrc/robust").iterdir(), oracles):
        text = "".join(path.read_text("utf-8") for path in paths)
        assert set(re.findall(r'[ "]\((\d+)\)', text)) == numbers
