"""Runs the service with some of its steps patched, so that the product needs no test switches.

    deployment.start(launcher=patched(kill("state.commit.Committer.end", skip=2)))

A step is named from `streamcover.service` down, or starts with `kafka.`. One that no longer exists
stops the launcher.
"""

import asyncio
import contextvars
import functools
import inspect
import itertools
import json
import os
import pkgutil
import signal
import sys
import time
from pathlib import Path

REACHED = "launcher: reached"
_under_way = contextvars.ContextVar("under_way", default=())


def patched(*patches):
    return "tests.faults.launcher", json.dumps(patches)


def _trap(action, step, *, after=False, skip=0, within=None, gate=None):
    """Acts once, before the step or `after` it. The first `skip` calls `within` another go by."""
    return ["trap", action, step, after, skip, within, gate and str(gate)]


kill = functools.partial(_trap, "kill")
freeze = functools.partial(_trap, "freeze")
time_out = functools.partial(_trap, "time_out")
hold = functools.partial(_trap, "hold")
"""Waits until the file `gate` exists."""


def slow(step, seconds):
    """For steps that run in the engine's thread."""
    return ["slow", step, seconds]


def constant(name, value):
    return ["constant", name, value]


def without(protection):
    """Names a function of tests.faults.sabotage."""
    return ["without", protection]


def _find(name):
    path, _, attribute = name.rpartition(".")
    package = "streamcover" if path.startswith("kafka.") else "streamcover.service"
    owner = pkgutil.resolve_name(f"{package}.{path}")
    return owner, attribute, getattr(owner, attribute)


def _install_constant(name, value):
    owner, attribute, _ = _find(name)
    setattr(owner, attribute, value)


def _install_without(protection):
    pkgutil.resolve_name(f"tests.faults.sabotage:{protection}")()


def _install_slow(step, seconds):
    owner, attribute, original = _find(step)

    def slowed(*arguments):
        time.sleep(seconds)
        return original(*arguments)

    setattr(owner, attribute, slowed)


def _install_trap(action, step, after, skip, within, gate):
    owner, attribute, original = _find(step)
    calls = itertools.count()
    if within:
        _track(within)

    def due():
        return (not within or within in _under_way.get()) and next(calls) == skip

    async def spring(instance):
        if writer := getattr(instance, "_writer", None):
            await writer.flush()  # Else what the last step queued would never reach the broker.
        _act(action, step)
        while gate and not Path(gate).exists():  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    async def on_loop(self, *arguments, **options):
        armed = due()
        if armed and not after:
            await spring(self)
        result = await original(self, *arguments, **options)
        if armed and after:
            await spring(self)
        return result

    def in_thread(*arguments):
        assert not after
        if due():
            _act(action, step)
            while gate and not Path(gate).exists():
                time.sleep(0.05)
        return original(*arguments)

    setattr(owner, attribute, on_loop if inspect.iscoroutinefunction(original) else in_thread)


def _act(action, step):
    print(REACHED, step, flush=True)
    if action == "time_out":
        raise TimeoutError("the launcher's")
    if number := {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}.get(action):
        os.kill(os.getpid(), number)


def _track(step):
    owner, attribute, original = _find(step)

    async def tracked(*arguments, **options):
        token = _under_way.set((*_under_way.get(), step))
        try:
            return await original(*arguments, **options)
        finally:
            _under_way.reset(token)

    setattr(owner, attribute, tracked)


if __name__ == "__main__":
    from streamcover.cli.main import main

    for kind, *details in json.loads(sys.argv[1]):
        globals()[f"_install_{kind}"](*details)
    main(sys.argv[2:])
