"""The package away from its checkout: from an sdist, git and a wheel, and by the install script."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import plant
from helpers.rig import need

ROOT = Path(__file__).parents[2]
# The sdist holds no generated C, so Cython need not run for it. The wheel's build runs it, in
# an isolated environment, which also shows that the build's needs are declared.
MAKE_SDIST = """import Cython.Build, setuptools.build_meta
Cython.Build.cythonize = lambda *_, **__: []
setuptools.build_meta.build_sdist("..")
"""
# Stands in for Python at an upgrade. A new environment starts with the libraries of the present
# one, so that pip installs only edgeisvd and does not unpack NumPy and SciPy again.
PYTHON_WITH_LIBRARIES = """#!/bin/sh -e
[ "$1 $2" = "-m venv" ] || exec "{python}" "$@"
"{python}" "$@" --without-pip
for new; do :; done
cp -Rlf "{present}"/lib "$new"
rm -r "$new"/lib/*/site-packages/edgeisvd*
sed "1s|.*|#!$new/bin/python|" "{present}/bin/pip" >"$new/bin/pip"
chmod +x "$new/bin/pip"
"""


def write_script(path, text):
    path.write_text(text)
    path.chmod(0o755)
    return str(path)


@pytest.fixture(scope="module", autouse=True)
def quick_builds(tmp_path_factory):
    """Optimising the C and compiling SciPy's Python would take most of the time."""
    folder = tmp_path_factory.mktemp("quick")
    compiler = f'#!/bin/sh\nexec {os.environ.get("CC", "cc")} "$@" -O0\n'
    # PIP_COMPILE would not reach the install script's pip.
    (folder / "sitecustomize.py").write_text(
        "import compileall\ncompileall.compile_file = lambda *_, **__: False\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CC", write_script(folder / "cc", compiler))
        patch.setenv("PYTHONPATH", str(folder))
        yield


def run(*line, expect=0, **options):
    done = subprocess.run([*map(str, line)], capture_output=True, text=True, **options)
    assert done.returncode == expect, done.stdout + done.stderr
    return done.stdout + done.stderr


def copy_tracked_files(target):
    """A checkout's ignored and untracked files must not make up for one that git lacks."""
    if not (ROOT / ".git").exists():
        ignored = shutil.ignore_patterns(".*", "build", "*.so", "*.egg-info", "tests")
        shutil.copytree(ROOT, target, ignore=ignored)
        return
    for name in run("git", "ls-files", "-z", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, target / name)


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    """One build takes every route in turn: git's files, an sdist, a git URL and a wheel."""
    need(shutil.which("git"), "needs git")
    folder = tmp_path_factory.mktemp("build")
    copy_tracked_files(folder / "source")
    run(sys.executable, "-c", MAKE_SDIST, cwd=folder / "source")
    (sdist,) = folder.glob("*.tar.gz")
    run("tar", "-xzf", sdist, cwd=folder)
    repository = folder / sdist.name.removesuffix(".tar.gz")
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for step in ("init", "add --force .", "commit --no-gpg-sign --no-verify --message sdist"):
        run(*git, *step.split())
    wanted = f"edgeisvd[sparkplug] @ git+file://localhost{repository}"
    run(sys.executable, "-m", "pip", "wheel", wanted, "-w", folder / "wheels")
    return folder / "wheels"


def test_an_offline_install_an_upgrade_and_a_refused_upgrade(wheels, tmp_path):
    root = tmp_path / "root"
    present = root / "opt/edgeisvd/current"
    command, config = root / "usr/local/bin/edgeisvd", root / "etc/edgeisvd/edgeisvd.toml"

    def install(python, *arguments, expect=0):
        line = [ROOT / "firmware_config/install.sh", "--wheels", wheels, *arguments]
        environment = os.environ | {"DESTDIR": str(root), "PYTHON": python}
        return run(*line, expect=expect, env=environment, cwd=tmp_path)

    install(sys.executable, "--model", plant.MODEL)
    assert "robust model" in run(command, "check", "-c", config, cwd=tmp_path)
    (installed,) = present.glob("lib/*/site-packages/edgeisvd")
    for folder in ("report/assets", "report/uplot", "schemas"):
        assert set(os.listdir(installed / folder)) == set(os.listdir(ROOT / "edgeisvd" / folder))

    script = PYTHON_WITH_LIBRARIES.format(python=sys.executable, present=present)
    python = write_script(tmp_path / "python", script)
    config.write_text(config.read_text() + "latch = true\n")
    kept, original = config.read_text(), command.resolve()
    (state := root / "var/lib/edgeisvd/state").mkdir()
    install(python, "--model", plant.MODEL)
    assert config.read_text() == kept and state.is_dir() and command.resolve() != original

    upgraded = command.resolve()
    config.write_text(kept + "oops = 1\n")
    assert "nothing was switched" in install(python, expect=2)
    assert command.resolve() == upgraded and upgraded.exists()
    assert len(list(root.glob("opt/edgeisvd/version-*"))) == 2

    # Without protobuf, this is an install with no extra at all.
    run(present / "bin/pip", "uninstall", "--yes", "protobuf")
    assert "machine: ok" in run(command, "check", "--machine", cwd=tmp_path)
    assert "'demo' extra" in run(command, "demo", expect=2, cwd=tmp_path)
