"""The process that has the sanitizers' runtime. A case depends only on its target and seed."""

import ctypes
import gc
import os
import random
import sys
import time
from collections import Counter
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import ExtensionFileLoader
from pathlib import Path

from tests.fuzz.build import FOLDER

SHARES = {"events": 4, "state": 4, "hubs": 2, "wire": 2, "rows": 2, "envelope": 0.5}
RUNTIME = ctypes.CDLL(None)


@contextmanager
def leaks_ignored():
    """Imports leave blocks behind for good."""
    RUNTIME["__lsan_disable"]()
    yield
    RUNTIME["__lsan_enable"]()


def stop_at(unraisable):
    """A `noexcept` function cannot pass an exception on, and Python would only print it."""
    sys.__unraisablehook__(unraisable)
    sys.stderr.flush()
    os._exit(1)


def check_leaks():
    gc.collect()
    if RUNTIME["__lsan_do_recoverable_leak_check"]():
        sys.exit("Memory was leaked. Any case since the start may be the cause.")


def check_modules():
    for name, module in sys.modules.items():
        if name.startswith("streamcover") and isinstance(module.__loader__, ExtensionFileLoader):
            path = Path(module.__file__)
            assert path.is_relative_to(FOLDER), f"{path} is not from the checked build"
            assert b"__asan_init" in path.read_bytes(), f"{path} has no sanitizer"


def fuzz(cases, seconds, seed):
    """Each target runs at least once, and then gets its share of the time."""
    spent, seen = Counter(), {name: Counter() for name in cases}
    while len(spent) < len(cases) or spent.total() < seconds:
        name = min(cases, key=lambda name: spent[name] / SHARES[name])
        number, start = seed + seen[name]["cases"], time.monotonic()
        (FOLDER / "case").write_text(f"--target {name} --seed {number}")
        cases[name](random.Random(number), seen[name])
        seen[name]["cases"] += 1
        spent[name] += time.monotonic() - start
    for name, counts in seen.items():
        print(f"{name}: {', '.join(f'{n} {what}' for what, n in sorted(counts.items()))}")


def main(arguments):
    sys.unraisablehook = stop_at
    if arguments[0] == "canary":
        with leaks_ignored():
            canary = import_module("streamcover.canary")
        getattr(canary, arguments[1])(16)
        return
    seconds, seed, *names = arguments
    (FOLDER / "case").write_text("")
    with leaks_ignored():
        cases = {name: import_module(f"tests.fuzz.{name}").case for name in names or SHARES}
    check_modules()
    fuzz(cases, float(seconds), int(seed))


if __name__ == "__main__":
    # A traceback can give this frame an object, held only by a stack that the sanitizer cannot see.
    FRAME = sys._getframe()
    main(sys.argv[1:])
    check_leaks()
