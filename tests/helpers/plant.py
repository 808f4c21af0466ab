"""A small simulated pump, with its config, for the agent's tests."""

from pathlib import Path

import numpy as np

from edgeisvd import load
from edgeisvd.sim import Process

MODEL = Path(__file__).parents[1] / "fixtures" / "model-1" / "robust.model"
X_NAMES, Y_NAMES = ["current", "speed", "heat"], ["flow", "pressure", "level", "valve"]
START = 1_766_000_000
COMMANDS = (
    'commands = ["acknowledge", "shelve", "unshelve", "reset", "relearn", "disable", "enable"]'
)


def rows(*phases, seed=0):
    """Each phase is (rows, strength of the new link)."""
    plant = Process(3, 4, seed=seed)
    return tuple(map(np.vstack, zip(*(plant.sample(*phase) for phase in phases), strict=True)))


def other_model():
    """Another model of the same pump."""
    return load(MODEL.with_name("classic.model"))


def expected_scores(x, y, model=MODEL):
    return dict(enumerate(load(model).monitor().update_many(x, y).score.tolist(), 1))


def messages(x, y, first=0):
    for i, both in enumerate(zip(x.tolist(), y.tolist(), strict=True), first):
        for topic, names, row in zip(
            ("plant/motor", "plant/loop"), (X_NAMES, Y_NAMES), both, strict=True
        ):
            yield (
                topic,
                {"ts": START + i, "id": f"W{i}", "values": dict(zip(names, row, strict=True))},
            )


def write_config(folder, port=1883, agent="", broker="", motor="", loop="", monitor="", more=""):
    if not (folder / "pump.model").exists() and "learn" not in monitor:
        (folder / "pump.model").write_bytes(MODEL.read_bytes())
    motor, loop = (
        keys if "topics" in keys else f'topics = ["plant/{name}"]\n{keys}'
        for name, keys in (("motor", motor), ("loop", loop))
    )
    (folder / "edgeisvd.toml").write_text(
        f'[agent]\nid = "gw1"\nstatus_interval = 0.2\n{agent}\n[broker]\nport = {port}\n{broker}\n'
        f"[subsystem.motor]\n{motor}\n[subsystem.loop]\n{loop}\n"
        f'[monitor.pump]\nx = "motor"\ny = "loop"\nmodel = "pump.model"\n{monitor}\n{more}\n',
        "utf-8",
    )
    return folder / "edgeisvd.toml"
