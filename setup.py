"""Compiles every .pyx file in the package. All other metadata is in pyproject.toml."""

import multiprocessing
import os
from collections.abc import Sequence
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Without contraction, floating point and so the cover are the same on every processor.
# Nothing reads errno or traps on floating point, and saying so spares many branches.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]

# A process that is not forked would run this file again.
CYTHON_PROCESSES = os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0


class SharedBuild(build_ext):
    """Compiles into one lasting folder, and copies the modules from there.

    An editable install, `make build` and a wheel each ask for the modules in a different folder,
    so each of them would otherwise compile everything again.
    """

    def build_extensions(self) -> None:
        wanted, self.build_lib = self.build_lib, "build/compiled"
        super().build_extensions()
        for extension in self.extensions:
            name = self.get_ext_filename(extension.name)
            Path(wanted, name).parent.mkdir(parents=True, exist_ok=True)
            self.copy_file(Path(self.build_lib, name), Path(wanted, name))
        self.build_lib = wanted


def main(extra_flags: Sequence[str] = (), *, boundscheck: bool = False) -> None:
    """The arguments are for the checked build, which tests/fuzz/build.py makes."""
    extensions = [
        Extension(
            ".".join(path.with_suffix("").parts),
            [str(path)],
            depends=["setup.py"],
            extra_compile_args=[*FLAGS, *extra_flags],
            extra_link_args=[*extra_flags],
        )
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
                "boundscheck": boundscheck,
                "cdivision": True,
                "wraparound": False,
            },
        ),
        cmdclass={"build_ext": SharedBuild},
        options={"build_ext": {"parallel": os.cpu_count()}},
    )


if __name__ == "__main__":
    main()
