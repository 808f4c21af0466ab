"""The package keeps its shape: imports point down, folders stay small, the engine stays pure."""

import ast
import re
import subprocess
import sys
from collections import Counter, defaultdict
from functools import cache
from pathlib import Path

import edgeisvd

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "edgeisvd"
# From the bottom up. Parts on the same floor know nothing of each other, except on the lowest.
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
    "agent site",
    "cli",
    "__main__",
]
FLOOR_OF = {part: number for number, parts in enumerate(FLOORS) for part in parts.split()}
MOST_MODULES = 16
IMPURE = "paho sqlite3 socket select threading time datetime random secrets io shutil tempfile os"
IMPURE_CALLS = "open read_bytes read_text write_bytes write_text exists load save load_with_models"


@cache
def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_text("utf-8"))))


def modules(*parts):
    """Yield each module's top folder or name, its path in the package, and its nodes."""
    for path in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}):
        inside = path.relative_to(PACKAGE)
        part = inside.parts[0].removesuffix(".py")
        if part in parts or not parts:
            yield part, inside.as_posix(), nodes_of(path)


def imports(nodes):
    """Yield the levels of each imported name, such as ["os", "fsencode"]."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{ast.unparse(node)} must be an absolute import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def imported_parts(nodes):
    for top, *levels in imports(nodes):
        if top == "edgeisvd" and levels:
            name = levels[0]
            if name in edgeisvd.__all__:
                name = getattr(edgeisvd, name).__module__.split(".")[1]
            yield name


def test_imports_point_down_and_never_sideways():
    assert not {part for part, *_ in modules()} - set(FLOOR_OF), "give a new part a floor"
    wrong = [
        f"{name} imports {imported}"
        for part, name, nodes in modules()
        for imported in imported_parts(nodes)
        if imported != part and FLOOR_OF[imported] >= max(FLOOR_OF[part], 1)
    ]
    assert not wrong


def test_no_folder_but_that_of_the_commands_is_crowded():
    sources = [*PACKAGE.rglob("*"), *(ROOT / "csrc").rglob("*")]
    counts = Counter(
        path.parent.relative_to(ROOT).as_posix()
        for path in sources
        if path.suffix in (".py", ".pyx", ".pxi", ".c")
    )
    del counts["edgeisvd/cli"]
    crowded = {name: count for name, count in counts.items() if count > MOST_MODULES}
    assert counts
    assert not crowded


def test_no_two_classes_have_the_same_name():
    homes = defaultdict(list)
    for _, name, nodes in modules():
        for node in nodes:
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(name)
    for path in [*PACKAGE.rglob("*.pyx"), *PACKAGE.rglob("*.pxi")]:
        for name in re.findall(r"^(?:cdef )?class (\w+)", path.read_text("utf-8"), re.MULTILINE):
            homes[name].append(path.name)
    repeated = {name: files for name, files in homes.items() if len(files) > 1}
    assert homes
    assert not repeated


def test_the_engine_knows_no_broker_database_file_or_clock():
    harmless = [["os", "fsdecode"], ["os", "fsencode"]]
    for _, name, nodes in modules("engine"):
        impure = [
            levels
            for levels in imports(nodes)
            if (levels[0] in IMPURE.split() or "_files" in levels) and levels not in harmless
        ]
        assert not impure, name
        calls = [node.func for node in nodes if isinstance(node, ast.Call)]
        called = {getattr(call, "attr", None) or getattr(call, "id", None) for call in calls}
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
