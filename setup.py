"""Builds the extensions. Everything else is in pyproject.toml."""

import sys
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

# No -march=native and no -ffast-math: a wheel must run anywhere, and the guards rely on NaN.
FLAGS = ["/std:c11"] if sys.platform == "win32" else ["-std=c11", "-O3", "-fno-math-errno", "-g0"]

core = Extension(
    "edgeisvd._native.core",
    sources=["edgeisvd/_native/core.pyx", *sorted(glob("csrc/*/*.c"))],
    depends=sorted(glob("csrc/*/*.h") + glob("edgeisvd/_native/*.pxi")),
    include_dirs=["csrc"],
    extra_compile_args=FLAGS,
)
cells = Extension(
    "edgeisvd.tables._cells",
    sources=["edgeisvd/tables/_cells.pyx", "edgeisvd/tables/cells.c"],
    depends=["edgeisvd/tables/cells.h"],
    include_dirs=["edgeisvd/tables"],
    extra_compile_args=FLAGS,
)
setup(ext_modules=cythonize([core, cells], build_dir="build"))
