"""The package away from its checkout: from an sdist, a wheel and git, and by the install script."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import plant
from helpers.rig import need

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def quick_builds(monkeypatch, tmp_path_factory):
    """Optimising the C and compiling SciPy's Python would take most of the time."""
    folder = tmp_path_factory.mktemp("quick")
    (compiler := folder / "cc").write_text(
        f'#!/bin/sh\nexec {os.environ.get("CC", "cc")} "$@" -O0\n'
    )
    compiler.chmod(0o755)
    monkeypatch.setenv("CC", str(compiler))
    # PIP_COMPILE would not reach the install script's pip.
    (folder / "sitecustomize.py").write_text(
        "import compileall\ncompileall.compile_file = lambda *_, **__: False\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(folder))


def run(*line, expect=0, **options):
    done = subprocess.run([*map(str, line)], capture_output=True, text=True, **options)
    assert done.returncode == expect, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_from_an_sdist_by_way_of_a_wheel_to_an_offline_install_and_upgrade(tmp_path):
    source, wheels, root = tmp_path / "source", tmp_path / "wheels", tmp_path / "root"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.so", "*.egg-info", "tests")
    )
    run(sys.executable, "-m", "build", "--sdist", source)
    (sdist,) = (source / "dist").iterdir()
    run(sys.executable, "-m", "pip", "wheel", f"{sdist}[sparkplug]", "-w", wheels)

    script = [ROOT / "firmware_config/install.sh", "--wheels", wheels]
    staged = {"env": os.environ | {"DESTDIR": str(root), "PYTHON": sys.executable}, "cwd": tmp_path}
    run(*script, "--model", plant.MODEL, **staged)
    command, config = root / "usr/local/bin/edgeisvd", root / "etc/edgeisvd/edgeisvd.toml"
    assert "robust model" in run(command, "check", "-c", config, cwd=tmp_path)
    (installed,) = root.glob("opt/edgeisvd/current/lib/*/site-packages/edgeisvd")
    for folder in ("report/assets", "report/uplot", "schemas"):
        assert set(os.listdir(installed / folder)) == set(os.listdir(ROOT / "edgeisvd" / folder))

    config.write_text(config.read_text() + "latch = true\n")
    kept, first = config.read_text(), command.resolve()
    (state := root / "var/lib/edgeisvd/state").mkdir()
    run(*script, "--model", plant.MODEL, **staged)
    assert config.read_text() == kept and state.is_dir() and command.resolve() != first
    second = command.resolve()
    config.write_text(kept + "oops = 1\n")
    assert "nothing was switched" in run(*script, expect=2, **staged)
    assert command.resolve() == second and second.exists()
    assert len(list(root.glob("opt/edgeisvd/version-*"))) == 2


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="not a git checkout")
def test_from_a_git_url(tmp_path):
    need(shutil.which("git"), "needs git")
    run(sys.executable, "-m", "venv", tmp_path)
    run(tmp_path / "bin/pip", "install", "--no-compile", f"git+{ROOT.as_uri()}")
    assert "machine: ok" in run(tmp_path / "bin/edgeisvd", "check", "--machine", cwd=tmp_path)
    assert "'demo' extra" in run(tmp_path / "bin/edgeisvd", "demo", expect=2, cwd=tmp_path)
