"""Imports point down only, the engine stays pure, and the running agent stays light."""

import ast
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "edgeisvd"
FLOORS = [
    "_native _files _text _values _background errors __version__",
    "spc",
    "features sim",
    "ingest",
    "tables",
    "config plot",
    "engine",
    "storage mqtt report",
    "outputs",
    "agent",
    "cli",
    "__main__",
]
FLOOR_OF = {part: number for number, parts in enumerate(FLOORS) for part in parts.split()}
IMPURE = "paho sqlite3 socket select threading time datetime random secrets io shutil tempfile os"
IMPURE_CALLS = "open read_bytes read_text write_bytes write_text exists load save load_with_models"


def modules(*parts):
    """Yield each module's top folder or name, its path and its nodes."""
    for path in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if part in parts or not parts:
            yield part, path.name, list(ast.walk(ast.parse(path.read_text("utf-8"))))


def imports(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_down_and_never_sideways():
    wrong = [
        (part, name, imported)
        for part, name, nodes in modules()
        for top, imported, *_ in (one for one in imports(nodes) if len(one) > 1)
        if top == "edgeisvd" and imported != part and FLOOR_OF[imported] >= max(FLOOR_OF[part], 1)
    ]
    assert not wrong


def test_the_engine_knows_no_broker_database_file_or_clock():
    for _, name, nodes in modules("engine"):
        used = [one for one in imports(nodes) if one[0] in IMPURE.split() or "_files" in one]
        assert used == ([["os", "fsdecode"], ["os", "fsencode"]] if name == "snapshots.py" else [])
        calls = [node.func for node in nodes if isinstance(node, ast.Call)]
        called = {getattr(one, "attr", None) or getattr(one, "id", None) for one in calls}
        assert not called.intersection(IMPURE_CALLS.split()), name


def test_nothing_above_spc_reaches_into_another_object():
    for _, name, nodes in modules("config", "engine", "storage", "mqtt", "outputs", "agent", "cli"):
        private = [
            ast.unparse(node)
            for node in nodes
            if isinstance(node, ast.Attribute)
            and node.attr.startswith("_")
            and not node.attr.endswith("__")
            and ast.unparse(node.value) not in ("self", "super()")
        ]
        assert not private, name


def test_every_class_says_what_it_is_for():
    silent = [
        (name, node.name)
        for _, name, nodes in modules()
        for node in nodes
        if isinstance(node, ast.ClassDef) and not ast.get_docstring(node)
    ]
    assert not silent


def test_the_agent_loads_nothing_heavy():
    code = (
        "import sys, edgeisvd.cli.run, edgeisvd.outputs.mqtt, edgeisvd.spc.fit.fitting;"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = "pandas sklearn scipy.stats matplotlib google.protobuf prometheus_client"
    assert "edgeisvd.agent.daemon" in loaded and not set(heavy.split()).intersection(loaded)
