"""`init` for one model and for a site."""

import tomllib

import numpy as np
from helpers import plant
from helpers.rig import edgeisvd

from edgeisvd import fit
from edgeisvd.config.page_secret import read_secret


def written(folder, name="edgeisvd.toml"):
    return tomllib.loads((folder / name).read_text("utf-8"))


def test_one_model_keeps_its_topics_and_gets_the_page_and_a_secret(tmp_path):
    edgeisvd("init", plant.MODEL, cwd=tmp_path)
    config, secret = written(tmp_path), read_secret(tmp_path / "page.secret")
    topics = {name: table["topics"] for name, table in config["subsystem"].items()}
    assert topics == {"robust_x": ["plant/robust/x"], "robust_y": ["plant/robust/y"]}
    assert config["http"] == {"port": 8080, "secret_file": "page.secret"}
    assert "acknowledge" in config["agent"]["commands"]
    assert (tmp_path / "page.secret").stat().st_mode & 0o777 == 0o600
    told = edgeisvd("init", "-o", "b.toml", "--x-topic", 'a"b', "--page-port", 81, cwd=tmp_path)
    config = written(tmp_path, "b.toml")
    assert (config["subsystem"]["monitor_x"]["topics"], config["http"]["port"]) == (['a"b'], 81)
    assert read_secret(tmp_path / "page.secret") == secret not in told.stderr


def test_several_models_share_their_subsystems(tmp_path):
    motor, loop = ["L1.Motor.amps", "L1.Motor.rpm"], ["L1.Kühler.flow", "L1.Kühler.heat"]
    other_motor = ["L1.Motor.x", "L1.Motor.y"]
    rows = np.random.default_rng(0).normal(size=(2, 300, 2))
    (tmp_path / "old").mkdir()
    sides = {
        "pump": (motor, loop),
        "fan": (["a", "b"], motor[::-1]),
        "old/pump": (other_motor, loop),
    }
    for name, (x, y) in sides.items():
        model = fit(*rows, method="classic", arl0=20, x_names=x, y_names=y)
        model.save(tmp_path / f"{name}.model")
    files = [f"{name}.model" for name in (*sides, "fan")]
    refused = edgeisvd("init", *files, "--x-topic", "a", cwd=tmp_path, expect=2)
    assert "one model" in refused.stderr and not (tmp_path / "page.secret").exists()
    edgeisvd("init", *files, cwd=tmp_path)
    config = written(tmp_path)
    assert {name: (table["x"], table["y"]) for name, table in config["monitor"].items()} == {
        "pump": ("Motor", "Kühler"),
        "fan": ("fan_x", "Motor"),
        "pump_2": ("Motor_2", "Kühler"),
    }
    assert len({table["topics"][0] for table in config["subsystem"].values()}) == 4
    told = edgeisvd("check", cwd=tmp_path).stderr
    assert "edgeisvd.toml: ok" in told and "Warning" not in told
