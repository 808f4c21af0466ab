"""Builds the extension. Everything else is in pyproject.toml."""

import sys
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

# No -march=native and no -ffast-math: a wheel must run anywhere, and the guards rely on NaN.
FLAGS = ["/std:c11"] if sys.platform == "win32" else ["-std=c11", "-O3", "-fno-math-errno", "-g0"]

core = Extension(
    "edgeisvd._core",
    sources=["edgeisvd/_core.pyx", *sorted(glob("csrc/*.c"))],
    depends=sorted(glob("csrc/*.h") + glob("edgeisvd/*.pxi")),
    include_dirs=["csrc"],
    extra_compile_args=FLAGS,
)
setup(ext_modules=cythonize([core], build_dir="build"))
