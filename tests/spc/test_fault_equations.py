"""The compiled fault detector against its oracle, and what it stores."""

from itertools import pairwise

import msgpack
import numpy as np
import pytest
from helpers.fault_oracle import FaultOracle
from helpers.two_sides import P, Q, feed, fit_on, model, rows, scorer_of, sides

from edgeisvd.spc.arrays import pack, unpack
from edgeisvd.spc.faults import tables
from edgeisvd.spc.faults.model import FaultModel
from edgeisvd.spc.faults.parameters import RIDGE
from edgeisvd.spc.faults.regression import fit_regression
from edgeisvd.spc.faults.scorer import FaultScorer
from edgeisvd.spc.rows.operation import BREAK


def eventful(kind):
    """Rows that lead the detector through all that it can do."""
    table, rng = rows(2400, 3, kind), np.random.default_rng(3)
    table[100:1500, 1] += 8  # lasts, becomes normal, and returns
    table[1150:1300, 1] += 30
    table[300:420, 7] += 4 * rng.normal(size=120)
    table[600:, 9] += 1.4
    table[1700:1900, 6] -= 1e4
    table[2000:, 3] += np.arange(400) / 30
    table[rng.random(table.shape) < 0.01] = np.nan
    table[800:860, 1] = table[1600:1660, 4] = table[900:915, P:] = np.nan
    table[[50, 51, 700], [2, 2, 8]] = 12, -1e308, np.inf
    table[[502, 1754], :P] = table[[502, 2204], P:] = BREAK
    return table


@pytest.mark.parametrize(
    ("kind", "follow", "scored"),
    [
        ("loose", True, "both"),
        ("tight", True, "both"),
        ("wandering", True, "both"),
        ("slow", False, "both"),
        ("tight", True, "x"),
        ("tight", True, "y"),
    ],
)
def test_the_scores_are_the_oracles(kind, follow, scored):
    fitted, table = model(kind, follow=follow).watching(scored), eventful(kind)
    wanted = FaultOracle(fitted).step_scores(*sides(table))
    assert 0.05 < np.mean(wanted > 1) < 0.97
    np.testing.assert_allclose(feed(scorer_of(fitted), table), wanted, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("subgroup", [1, 3, 10, 32])
def test_a_subgroup_has_its_highest_steps_score_or_else_the_last_steps(subgroup):
    table = eventful("tight")
    steps = feed(scorer_of(model("tight")), table)
    ends = np.arange(len(table) // subgroup + 1) * subgroup // 5
    wanted = [
        steps[first:end].max() if end > first else steps[end - 1] * (end > 0)
        for first, end in pairwise(ends)
    ]
    assert feed(scorer_of(model("tight"), subgroup), table).tolist() == wanted


def test_a_residual_is_that_of_a_ridge_regression_on_all_the_other_sensors():
    z = rows(500, kind="tight")
    z -= z.mean(axis=0)
    loadings, gain, _ = fit_regression(z)
    residuals = gain * (z - z @ loadings.T @ loadings)
    for sensor in range(P + Q):
        others = np.delete(z, sensor, axis=1)
        ridged = others.T @ others + RIDGE * len(z) * np.eye(P + Q - 1)
        predicted = others @ np.linalg.solve(ridged, others.T @ z[:, sensor])
        np.testing.assert_allclose(residuals[:, sensor], z[:, sensor] - predicted, atol=1e-9)


def test_a_stored_model_and_snapshots_at_any_row_change_no_score():
    table, fitted = eventful("wandering"), model("wandering")
    stored = msgpack.unpackb(msgpack.packb(fitted.stored()))
    loaded, scores, snapshot = FaultModel.from_stored(stored, P, Q), [], None
    for part in np.split(table, np.sort(np.random.default_rng(0).integers(0, len(table), 60))):
        scorer = scorer_of(loaded, 1)
        if snapshot:
            scorer.restore(snapshot)
        scores += feed(scorer, part).tolist()
        snapshot = scorer.snapshot()
    assert scores == feed(scorer_of(fitted, 1), table).tolist()


def spoilt(stored, place, value):
    array = unpack(stored, *stored[1])
    array[place] = value
    return pack(array)


@pytest.mark.parametrize(
    ("table", "place", "value"),
    [
        ("sensor_settings", (tables.PARTNER, 0), P + Q),
        ("sensor_settings", (tables.PER_SD, 0), 0),
        ("sensor_settings", (tables.CENTRE, 0), np.nan),
        ("loadings", (0, 0), np.inf),
        ("channels", (0, 0), tables.FEATURES),
        ("channels", (0, 1), 2),
        ("channels", (0, 3), 0),
        ("channel_settings", (0, tables.LIMIT, 0), 0),
        ("channel_settings", (0, tables.LIMIT, 0), np.nan),
    ],
)
def test_a_damaged_model_is_refused(table, place, value):
    stored = model().stored()
    with pytest.raises(ValueError, match="fault detector"):
        FaultModel.from_stored(stored | {table: spoilt(stored[table], place, value)}, P, Q)


def test_a_model_of_other_sensors_is_refused():
    with pytest.raises(ValueError, match="shape"):
        FaultModel.from_stored(model().stored(), P, Q + 1)


@pytest.mark.parametrize(
    ("place", "value"), [(tables.ROWS, 5), (tables.TOP_SENSOR, -1), (-1, np.nan)]
)
def test_a_damaged_state_is_refused_and_changes_nothing(place, value):
    scorer = scorer_of(model())
    feed(scorer, rows(50))
    before = scorer.snapshot()
    with pytest.raises(ValueError, match="out of range"):
        scorer.restore([spoilt(before[0], place, value)])
    assert scorer.snapshot() == before


def test_wide_sides_need_memory_in_proportion_and_a_fault_is_still_found():
    rng, sizes = np.random.default_rng(0), []
    for p in (200, 800):
        table = rng.normal(size=(700, 3)) @ rng.normal(size=(3, 2 * p))
        table += rng.normal(size=table.shape)
        fitted = fit_on(table[:400], p)
        scorer = FaultScorer(fitted, (range(p), range(p)), 5)
        sizes.append([len(msgpack.packb(fitted.stored())), scorer.compiled.state.nbytes])
        table[600:, p + 17] += 4 * table[:, p + 17].std()
        scores = feed(scorer, table[400:], p)
        assert scores[:40].max() < 1 < scores[-1]
        assert [(sensor.side, sensor.name) for sensor in scorer.diagnose(60).sensors] == [("y", 17)]
    assert np.all(np.divide(sizes[1], sizes[0]) < 4.1)
