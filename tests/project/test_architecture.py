"""Imports point down only, and the running agent stays light."""

import ast
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "edgeisvd"
FLOORS = {
    "spc": 2,
    "ingest": 3,
    "sim": 3,
    "report": 3,
    "plot": 3,
    "agent": 4,
    "cli": 5,
    "__main__": 5,
}


def test_imports_point_down():
    upward = []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = FLOORS.get(path.relative_to(PACKAGE).parts[0].removesuffix(".py"), 1)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for name in [node.module] if isinstance(node, ast.ImportFrom) else names:
                if name.startswith("edgeisvd.") and FLOORS.get(name.split(".")[1], 1) > own:
                    upward.append((path.name, name))
    assert not upward


def test_the_agent_loads_nothing_heavy():
    code = "import sys, edgeisvd.cli.run, edgeisvd.spc.fit.fitting; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {
        "pandas",
        "sklearn",
        "scipy.stats",
        "matplotlib",
        "google.protobuf",
        "prometheus_client",
    }
    assert "edgeisvd.agent.daemon" in loaded and not heavy.intersection(loaded)
