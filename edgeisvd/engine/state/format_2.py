"""Converts a state of format 2, whose scorers had a gate and waiting rows of their own."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from edgeisvd.config.loaded import ModelFile
from edgeisvd.engine.evidence.format_1 import upgrade_recorder
from edgeisvd.engine.state.snapshots import each_on_demand, from_plain, to_plain
from edgeisvd.spc.formats.snapshots import MonitorMemory
from edgeisvd.spc.formats.upgrades import upgrade_memory
from edgeisvd.spc.rows.driver import Driver
from edgeisvd.spc.rows.operation import LONG_AGO, Operation

Stored = dict[str, Any]


def upgrade_state(state: Stored) -> None:
    """Change the plain values of an `EngineSnapshot` in place, if they are of format 2."""
    models = state["models"]
    state["monitors"] = each_on_demand(state["monitors"], partial(_upgraded, models=models))


def _upgraded(monitor: Stored, models: Mapping[str, bytes]) -> Stored:
    if (scorer := monitor.get("scorer")) and "pairs" in scorer:
        _upgrade_scorer(scorer, models[monitor["model_digest"]])
        if recorder := monitor.get("recorder"):
            upgrade_recorder(recorder)
    for rows in monitor.get("training", {}).values():
        if rows.pop("accepts_alarm", False):
            rows["accepted"] = ["link"]
    return monitor


def _upgrade_scorer(scorer: Stored, model: bytes) -> None:
    upgrade_memory(scorer["monitor"])
    scorer["monitor"]["gate"] = scorer.pop("gate", {})
    driver = Driver(ModelFile.of(model, "a stored model").model, Operation())
    driver.restore(from_plain(scorer["monitor"], MonitorMemory))
    for mode, pairs in scorer.pop("pairs").items():
        for _, x, y, *_ in pairs:  # those after a break are marked already
            driver.stream(mode).subgroups.take(x, y, 0, 1, LONG_AGO, 0)
    scorer["monitor"] = to_plain(driver.snapshot())
    scorer["advisories"] = [
        ({"side": side, "name": name, "kind": kind}, last)
        for side, name, kind, last in scorer["advisories"]
    ]
    points = np.frombuffer(scorer["points"], "<f8").reshape(-1, 2)
    scorer["points"] = np.insert(points, 2, np.nan, axis=1).tobytes()  # no fault scores
