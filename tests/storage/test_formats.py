"""Stored files of every released format still open, whole. Never regenerate these fixtures.

They were written on x86-64, so on ARM these tests also show that files move between machines.
"""

import json
import random
import shutil
from pathlib import Path

import msgspec
import numpy as np
import pytest
from helpers import plant

from edgeisvd import InputError, load
from edgeisvd._files import seal, unseal
from edgeisvd.config.loaded import load_with_models
from edgeisvd.engine.results import Input
from edgeisvd.storage.durable import DurableEngine

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("method", ["robust", "classic"])
def test_models(method, version, tmp_path):
    known = json.loads((FIXTURES / f"model-{version}/expected.json").read_text())
    model = load(FIXTURES / f"model-{version}/{method}.model")
    assert (model.method, list(model.x_names), model.period) == (method, plant.X_NAMES, 1)
    model.save(tmp_path / "saved.model")
    for loaded in (model, load(tmp_path / "saved.model")):
        points = loaded.monitor().update_many(known["x"], known["y"])
        np.testing.assert_allclose(points.score, known[method], rtol=1e-10)
        faults = known.get("fault", np.nan) if method == "robust" else np.nan
        np.testing.assert_allclose(points.fault_score, faults, rtol=1e-9)


def killed_agent(version, folder):
    """A checkpoint, the journal after it and the outbox, as a killed agent left them."""
    shutil.copytree(FIXTURES / f"state-{version}", folder, dirs_exist_ok=True)
    shutil.copy(FIXTURES / f"model-{version}/robust.model", folder / "pump.model")
    return folder / "edgeisvd.toml"


def start(config):
    return DurableEngine(load_with_models(config), ["broker"])


@pytest.mark.parametrize("edit", ["", 'rename = { unused = "spare" }'])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_states(version, edit, tmp_path):
    config = killed_agent(version, tmp_path)
    config.write_text(config.read_text().replace('["plant/motor"]', f'["plant/motor"]\n{edit}'))
    known, durable = json.loads((tmp_path / "expected.json").read_text()), start(config)
    assert not durable.health.damaged
    assert len(durable.outbox) == len(known["events"])
    assert durable.outbox.next_for("broker").id == known["events"][0]
    for topic, payload in known["next"]:
        durable.take(Input(durable.now(), 0, topic, json.dumps(payload).encode()))
    if version == 1 and edit:  # format 1 does not tell the grid's old interval
        del known["status"]["on-grid"]
    for name, expected in known["status"].items():
        status = msgspec.to_builtins(durable.engine.monitors[name].status())
        assert (status.pop("score") or 0) == pytest.approx(expected.pop("score") or 0, rel=1e-10)
        if fault := expected.pop("fault", None):
            assert status["fault"] == fault | {"score": pytest.approx(fault["score"], rel=1e-9)}
            assert durable.engine.monitors[name].marks.listed[0].note == "fouled strainer"
        assert expected.items() <= status.items()
    durable.close()


def test_a_newer_state_is_refused_and_left_alone(tmp_path):
    config = killed_agent(2, tmp_path)
    (path,) = (tmp_path / "state").glob("state-*.bin")
    path.write_bytes(seal("state", 99, unseal("state", 2, path.read_bytes(), "") | {"version": 99}))
    with pytest.raises(InputError, match="newer"):
        start(config)
    assert path.exists()


@pytest.mark.parametrize("version", [1, 2])
def test_any_damage_is_survived_and_reported(version, tmp_path):
    rng, folder = random.Random(0), tmp_path / "state"
    for _ in range(30):
        shutil.rmtree(folder, ignore_errors=True)
        config = killed_agent(version, tmp_path)
        path = rng.choice(sorted(folder.glob("*.*")))
        content = path.read_bytes()
        at = rng.randrange(40, len(content))
        flipped = content[:at] + bytes([content[at] ^ 16]) + content[at + 1 :]
        path.write_bytes(
            rng.choice([content[:at] + b"\xff", content[:at].ljust(len(content), b"\xff"), flipped])
        )
        durable = start(config)
        assert path.suffix != ".bin" or durable.health.damaged[0].startswith(path.name)
        durable.close()
        assert not durable.health.failures


def test_a_checkpoint_with_a_part_missing_is_set_aside(tmp_path):
    config = killed_agent(1, tmp_path)
    (path,) = (tmp_path / "state").glob("state-*.bin")
    state = unseal("state", 1, path.read_bytes(), "")
    del state["pipeline"]["watches"]["pump"]["scorer"]["monitor"]["bank"][2]
    path.write_bytes(seal("state", 1, state))
    durable = start(config)
    assert durable.health.damaged[0].startswith(path.name)
    durable.close()
