"""Loads the compiled core without the rest of `scipy.linalg`, which is slow to import."""

import sys
from contextlib import suppress
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec

CORE = "edgeisvd._native.core"
NEEDED = "scipy.linalg.cython_blas", "scipy.linalg.cython_lapack"


def load_core() -> None:
    if CORE in sys.modules or "scipy.linalg" in sys.modules:
        return
    import_module("scipy")  # a broken NumPy tells what is wrong only at the first attempt
    try:
        with suppress(ImportError):  # the core then imports them in the ordinary way
            for name in NEEDED:
                _load_without_package(name)
        import_module(CORE)
    finally:
        if "scipy.linalg" not in sys.modules:  # whoever imports it later starts afresh
            for name in NEEDED:
                sys.modules.pop(name, None)


def _load_without_package(name: str) -> None:
    package = find_spec(name.rpartition(".")[0])
    spec = package and PathFinder.find_spec(name, package.submodule_search_locations)
    if not (spec and spec.loader):
        raise ImportError(name)
    sys.modules[name] = module = module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
