"""Compiles every .pyx file in the package. All other metadata is in pyproject.toml."""

import multiprocessing
import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# Without contraction, floating point and so the cover are the same on every processor.
# Nothing reads errno or traps on floating point, and saying so spares many branches.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]

# A process that is not forked would run this file again.
CYTHON_PROCESSES = os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0

extensions = [
    Extension(".".join(path.with_suffix("").parts), [str(path)], extra_compile_args=FLAGS)
    for path in sorted(Path("streamcover").rglob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        nthreads=CYTHON_PROCESSES,
        compiler_directives={
            "language_level": 3,
            "auto_pickle": False,
            "boundscheck": False,
            "cdivision": True,
            "wraparound": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
