"""Runs the manual's examples. `python` and `sh` blocks are run; `console` blocks need a plant."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from helpers import effort
from helpers.rig import free_port, validator

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def run(interpreter, script, folder):
    """The examples run as they are written, but their fits are the tests' quick ones."""
    (folder / "bin").mkdir(exist_ok=True)
    (folder / "bin/edgeisvd").write_text(f'#!/bin/sh\nexec {shlex.join(effort.COMMAND)} "$@"\n')
    (folder / "bin/edgeisvd").chmod(0o755)
    if interpreter == [sys.executable]:
        script = f"import runpy; runpy.run_path({effort.__file__!r})['use_quick_fits']()\n{script}"
    path = f"{folder}/bin:{Path(sys.executable).parent}:{os.environ['PATH']}"
    with open(folder / "output", "w") as output:
        shell = subprocess.Popen(
            [*interpreter, "-c", script],
            cwd=folder,
            env=os.environ | {"PATH": path},
            stdout=output,
            stderr=output,
            process_group=0,
        )
    try:
        assert shell.wait() == 0, (folder / "output").read_text()
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    return (folder / "output").read_text()


def test_the_readme_and_the_tutorial(site):
    run([sys.executable], *blocks("docs/tutorial.md", "python"), site.folder)
    assert "Last alarm: motor_" in run(
        ["sh", "-e"], "".join(blocks("README.md", "sh")), site.folder
    )
    script = "".join(blocks("docs/tutorial.md", "sh"))
    ports = f"s/= 1883/= {site.broker.port}/; s/= 8080/= {free_port()}/"
    assert script.count("cd site\n") == 1
    script = script.replace("cd site\n", f"cd site\nsed -i '{ports}' edgeisvd.toml\n")
    output = run(["sh", "-e"], script, site.folder)
    assert "2 of 2 incidents found" in output and "motor-loop: unacknowledged" in output


def test_the_library_page(tmp_path):
    output = run([sys.executable], "".join(blocks("docs/library.md", "python")), tmp_path)
    assert "began to move together" in output and (tmp_path / "chart.png").exists()


def test_the_features_page(tmp_path):
    output = run([sys.executable], *blocks("docs/features.md", "python"), tmp_path)
    assert "began to move together" in output and (tmp_path / "fab.model").exists()


def test_the_payloads_shown_fit_their_schemas():
    for channel, text in zip(
        ("event", "alarm", "fault_event", "chart", "advisory"),
        blocks("docs/topics.md", "json"),
        strict=True,
    ):
        assert validator(channel).is_valid(json.loads(text))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w-]", "", title.lower().replace(" ", "-")) for title in headings
            ]
