"""The package away from its checkout: from an sdist, git and a wheel, and by the install script.

The quick run shows that the sdist holds every source file, and takes the compiled extensions from
the checkout. The other compiles them from the sdist, in an isolated build.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pip
import pytest
from helpers import plant
from helpers.rig import need

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[2]
MAKE_SDIST = "import setuptools.build_meta; setuptools.build_meta.build_sdist('..')"
IDLE_CYTHON = "def cythonize(extensions, **_): return extensions"
# The linker's last argument is the extension to be made.
COPYING_COMPILER = f"""#!/bin/sh -e
for last; do :; done
case $last in *.so) cp "{ROOT}"/edgeisvd/*/"${{last##*/}}" "$last" ;; esac
"""
# Stands in for Python, to make environments faster. They borrow the tests' pip, and at an upgrade
# they start with the present one's libraries, so that NumPy and SciPy are unpacked only once.
QUICK_PYTHON = """#!/bin/sh -e
[ "$1 $2" = "-m venv" ] || exec "{python}" "$@"
"{python}" "$@" --without-pip
for new; do :; done
cat >"$new/bin/pip" <<END
#!/bin/sh
exec "$new/bin/python" "{pip}/__pip-runner__.py" "\\$@"
END
chmod +x "$new/bin/pip"
if [ -e "{present}" ]; then
    cp -Rlf "{present}"/lib "$new"
    rm -r "$new"/lib/*/site-packages/edgeisvd*
fi
"""


def write_script(path, text):
    path.write_text(text)
    path.chmod(0o755)
    return str(path)


@pytest.fixture(params=["quick", "compiled"])
def quick(request, monkeypatch, tmp_path):
    (tools := tmp_path / "tools").mkdir()
    # Byte-compiling SciPy takes long, and PIP_COMPILE would not reach the install script's pip.
    (tools / "sitecustomize.py").write_text(
        "import compileall\ncompileall.compile_file = lambda *_, **__: False\n"
    )
    compiler = f'#!/bin/sh\nexec {os.environ.get("CC", "cc")} "$@" -O0\n'
    if request.param == "quick":
        (tools / "Cython").mkdir()
        (tools / "Cython/__init__.py").touch()
        (tools / "Cython/Build.py").write_text(IDLE_CYTHON)
        compiler = COPYING_COMPILER
    monkeypatch.setenv("CC", write_script(tools / "cc", compiler))
    monkeypatch.setenv("PYTHONPATH", str(tools))
    return request.param == "quick"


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


def sources(folder):
    paths = [*folder.glob("csrc/**/*"), *folder.glob("edgeisvd/**/*")]
    return {path.relative_to(folder) for path in paths if path.is_file() and path.suffix != ".pyc"}


@pytest.fixture
def wheels(quick, tmp_path):
    """One build takes every route in turn: git's files, an sdist, a git URL and a wheel."""
    need(shutil.which("git"), "needs git")
    folder = tmp_path / "build"
    copy_tracked_files(folder / "source")
    run(sys.executable, "-c", MAKE_SDIST, cwd=folder / "source")
    (sdist,) = folder.glob("*.tar.gz")
    run("tar", "-xzf", sdist, cwd=folder)
    repository = folder / sdist.name.removesuffix(".tar.gz")
    assert sources(repository) == sources(folder / "source")
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for step in ("init", "add --force .", "commit --no-gpg-sign --no-verify --message sdist"):
        run(*git, *step.split())
    wanted = f"edgeisvd[sparkplug] @ git+file://localhost{repository}"
    options = ["--no-build-isolation"] * quick
    run(sys.executable, "-m", "pip", "wheel", *options, wanted, "-w", folder / "wheels")
    return folder / "wheels"


@pytest.mark.timeout(1800)  # it downloads and unpacks SciPy
def test_an_offline_install_an_upgrade_and_a_refused_upgrade(wheels, quick, tmp_path):
    root = tmp_path / "root"
    present = root / "opt/edgeisvd/current"
    command, config = root / "usr/local/bin/edgeisvd", root / "etc/edgeisvd/edgeisvd.toml"

    script = QUICK_PYTHON.format(python=sys.executable, pip=pip.__path__[0], present=present)
    python = write_script(tmp_path / "python", script) if quick else sys.executable

    def install(*arguments, expect=0):
        line = [ROOT / "firmware_config/install.sh", "--wheels", wheels, *arguments]
        environment = os.environ | {"DESTDIR": str(root), "PYTHON": python}
        return run(*line, expect=expect, env=environment, cwd=tmp_path)

    install("--model", plant.MODEL)
    assert "robust model" in run(command, "check", "-c", config, cwd=tmp_path)
    (installed,) = present.glob("lib/*/site-packages/edgeisvd")
    for folder in ("report/assets", "report/uplot", "schemas"):
        assert set(os.listdir(installed / folder)) == set(os.listdir(ROOT / "edgeisvd" / folder))

    config.write_text(config.read_text() + "latch = true\n")
    kept, original = config.read_text(), command.resolve()
    (state := root / "var/lib/edgeisvd/state").mkdir()
    install("--model", plant.MODEL)
    assert config.read_text() == kept and state.is_dir() and command.resolve() != original

    upgraded = command.resolve()
    config.write_text(kept + "oops = 1\n")
    assert "nothing was switched" in install(expect=2)
    assert command.resolve() == upgraded and upgraded.exists()
    assert len(list(root.glob("opt/edgeisvd/version-*"))) == 2

    # Without protobuf, this is an install with no extra at all.
    run(present / "bin/pip", "uninstall", "--yes", "protobuf")
    assert "machine: ok" in run(command, "check", "--machine", cwd=tmp_path)
    assert "'demo' extra" in run(command, "demo", expect=2, cwd=tmp_path)
