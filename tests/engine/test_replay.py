"""A replay that takes whole subgroups at once equals one that goes row by row."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import plant

from edgeisvd import load
from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.replay import Replay
from edgeisvd.engine.scorer import Scorer
from edgeisvd.spc.rows.operation import Operation
from edgeisvd.tables import Table


@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.parametrize(
    "name", ["model-1/robust", "model-2/robust", "model-2/classic", "model-3/robust"]
)
@pytest.mark.parametrize("operation", [Operation(), Operation("speed > -2.7", warm_up=3)])
def test_with_gaps_stops_missing_values_and_alarms(name, lag, operation, monkeypatch):
    monkeypatch.setattr("edgeisvd.tables.table.VALUES_AT_ONCE", 2000)
    model = replace(load(plant.MODEL.parents[1] / f"{name}.model"), lag=lag)
    rng, (x, y) = np.random.default_rng(0), plant.rows((1000, 0), (200, 4.0), (2800, 0))
    x[rng.random(x.shape) < 0.005], y[2000:2100, :2], y[2500:2503] = np.nan, np.nan, np.nan
    x[3000:, 0] += 6
    times = np.cumsum(np.where(rng.random(len(x)) < 0.003, 60.0, 1.0))
    table = Table([plant.X_NAMES, plant.Y_NAMES])
    table.append(np.column_stack([times, times, x, y]))

    def outcome():
        evidence, points = [], []
        replay = Replay("pump", model, operation, table, AlarmRules(on_delay=2), evidence.append)
        for seconds, quiet, was_active, point, events, is_active in replay:
            no_events = [None] * len(events)
            points += [
                (seconds[place], score, was_active, no_events) for place, _, score, _ in quiet
            ]
            points.append((point.time, point.score, is_active, events))
        kept = replay.counts, replay.advisories, replay.scorer.snapshot(), evidence
        return points, [point.score for point in replay.shown], *kept

    in_blocks = outcome()
    take = Scorer.take
    monkeypatch.setattr(
        Scorer,
        "take",
        lambda self, x, y, times, start, end, *rest: take(
            self, x, y, times, start, start + 1, *rest
        ),
    )
    by_row = outcome()
    assert in_blocks[2]["link alarms"] and in_blocks[-1]
    assert in_blocks == by_row
