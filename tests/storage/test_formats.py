"""Stored files of every released format still open, whole. Never regenerate these fixtures.

They were written on x86-64, so on ARM these tests also show that files move between machines.
"""

import json
import random
import shutil
from pathlib import Path

import msgpack
import numpy as np
import pytest
from helpers import plant

from edgeisvd import InputError, load
from edgeisvd._files import seal, unseal
from edgeisvd.config.loaded import load_plan
from edgeisvd.engine.engine import Input
from edgeisvd.storage.durable import Keeper

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("method", ["robust", "classic"])
def test_models(method, version, tmp_path):
    known = json.loads((FIXTURES / f"model-{version}/expected.json").read_text())
    model = load(FIXTURES / f"model-{version}/{method}.model")
    assert (model.method, list(model.x_names), model.period) == (method, plant.X_NAMES, 1)
    model.save(tmp_path / "again.model")
    for one in (model, load(tmp_path / "again.model")):
        scores = one.monitor().update_many(known["x"], known["y"]).score
        np.testing.assert_allclose(scores, known[method], rtol=1e-10)


@pytest.fixture
def stored(tmp_path):
    """A checkpoint, the journal after it and the outbox, as a killed agent left them."""
    shutil.copytree(FIXTURES / "state-1", tmp_path, dirs_exist_ok=True)
    shutil.copy(plant.MODEL, tmp_path / "pump.model")
    return load_plan(tmp_path / "edgeisvd.toml")


def test_state_version_1(stored, tmp_path):
    known, keeper = json.loads((tmp_path / "expected.json").read_text()), Keeper(stored)
    assert not keeper.folder.set_aside
    assert len(keeper.outbox) == len(known["events"])
    assert keeper.outbox.next_for("broker").id == known["events"][0]
    for topic, payload in known["next"]:
        keeper.take(Input(keeper.now(), 0, topic, json.dumps(payload).encode()))
    for name, watch in keeper.pipeline.watches.items():
        status, expected = watch.status_payload(), known["status"][name]
        assert (status.pop("score") or 0) == pytest.approx(expected.pop("score") or 0, rel=1e-10)
        assert expected.items() <= status.items()
    keeper.close()


def test_a_newer_state_is_refused_and_left_alone(stored, tmp_path):
    (path,) = (tmp_path / "state").glob("state-*.bin")
    path.write_bytes(msgpack.packb(msgpack.unpackb(path.read_bytes()) | {"version": 3}))
    with pytest.raises(InputError, match="newer"):
        Keeper(stored)
    assert path.exists()


def test_any_damage_is_survived_and_reported(stored, tmp_path):
    rng, folder = random.Random(0), tmp_path / "state"
    for _ in range(60):
        shutil.rmtree(folder)
        shutil.copytree(FIXTURES / "state-1/state", folder)
        path = rng.choice(sorted(folder.iterdir()))
        content = path.read_bytes()
        at = rng.randrange(40, len(content))
        flipped = content[:at] + bytes([content[at] ^ 16]) + content[at + 1 :]
        path.write_bytes(
            rng.choice([content[:at] + b"\xff", content[:at].ljust(len(content), b"\xff"), flipped])
        )
        keeper = Keeper(stored)
        assert path.suffix != ".bin" or keeper.folder.set_aside[0].startswith(path.name)
        keeper.close()
        assert not keeper.folder.failures


def test_a_checkpoint_with_a_part_missing_is_set_aside(stored, tmp_path):
    (path,) = (tmp_path / "state").glob("state-*.bin")
    state = unseal("state", 1, path.read_bytes(), "")
    del state["pipeline"]["watches"]["pump"]["scorer"]["monitor"]["bank"][2]
    path.write_bytes(seal("state", 1, state))
    keeper = Keeper(stored)
    assert (
        keeper.folder.set_aside
        and keeper.pipeline.watches["pump"].status_payload()["subgroup"] == 0
    )
    keeper.close()
