"""The checked build: a copy of the package that is compiled to stop at its first fault.

It has AddressSanitizer, UndefinedBehaviorSanitizer, Cython's bounds checks on Python sequences,
and the engine's own assertions, which the C macro STREAMCOVER_CHECKED turns on. It lives in
build/checked, so the optimised modules that the other tests use stay as they are.
"""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FOLDER = ROOT / "build" / "checked"
FLAGS = [
    "-DSTREAMCOVER_CHECKED=1",
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
    *("-O1", "-g1", "-fno-omit-frame-pointer"),
    # Python compiles with -fwrapv, which would hide signed overflow.
    *("-fno-wrapv", "-fstrict-overflow"),
]
SETUP = f"import setup; setup.main({FLAGS}, boundscheck=True)"
SUFFIXES = (".py", ".pyx", ".pxd", ".pxi", ".h")


def sources():
    """The content of each file of the copy."""
    package = (ROOT / "streamcover").rglob("*")
    paths = [ROOT / "setup.py", *(p for p in package if p.suffix in SUFFIXES)]
    files = {FOLDER / path.relative_to(ROOT): path.read_bytes() for path in paths}
    files[FOLDER / "streamcover/canary.pyx"] = Path(__file__).with_name("canary.pyx").read_bytes()
    return files


def mirror():
    """Write only what differs, so that only that is compiled again."""
    files = sources() | {FOLDER / "flags": SETUP.encode()}
    changed = {p for p, data in files.items() if not p.exists() or p.read_bytes() != data}
    if changed & {FOLDER / "flags", FOLDER / "setup.py"}:
        changed = files.keys()
    for path in changed:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(files[path])
    for path in list((FOLDER / "streamcover").rglob("*.*")):
        source = path.with_name(path.name.split(".")[0] + ".pyx") if path.suffix == ".so" else path
        if path.suffix != ".pyc" and source not in files:
            path.unlink()


def build():
    mirror()
    command = [sys.executable, "-c", SETUP, "--quiet", "build_ext", "--inplace"]
    if subprocess.run(command, cwd=FOLDER, env=os.environ | {"CC": "gcc"}).returncode:
        sys.exit("The checked build failed. It needs gcc with libasan and libubsan.")


def environment():
    """For `python -P`, which then imports the copy."""
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    return os.environ | {
        "LD_PRELOAD": runtime,
        "PYTHONPATH": os.pathsep.join([str(FOLDER), str(ROOT)]),
        # Each bytes object gets a block of its own, so that reading past its end is seen.
        "PYTHONMALLOC": "malloc",
        "ASAN_OPTIONS": "leak_check_at_exit=0:malloc_context_size=6:quarantine_size_mb=64",
        "UBSAN_OPTIONS": "print_stacktrace=1",
    }
