"""Runs the command of `streamcover apply` for one vertex.

The command's text is the same for every vertex. Ids reach it only as environment variables, so no
id is ever parsed by the shell. Each run gets a session of its own, so that a time limit ends all
that it has started. It shares our standard output and error, with no pipe in between, so a process
that it leaves in the background neither holds it up nor dies with us.
"""

import asyncio
import logging
import os
import signal
import subprocess
from contextlib import suppress
from typing import Final

from streamcover.errors import StreamcoverError

log = logging.getLogger(__name__)

_GRACE_SECONDS: Final = 2


async def run_command(text: str, graph: str, vertex: str, copies: int) -> None:
    """Raises unless the command exits with status 0."""
    if "\0" in graph + vertex:
        if not copies:
            return  # It can never have been started.
        raise StreamcoverError("an environment variable cannot hold an id with a zero byte")
    ours = {b"GRAPH": graph.encode(), b"VERTEX": vertex.encode(), b"COPIES": b"%d" % copies}
    process = await asyncio.create_subprocess_shell(
        text, stdin=subprocess.DEVNULL, env={**os.environb, **ours}, start_new_session=True
    )
    try:
        status = await process.wait()
    except asyncio.CancelledError:
        await _end(process)
        raise
    if status:
        ending = f"exited with status {status}" if status > 0 else f"was ended by signal {-status}"
        raise StreamcoverError(f"the command {ending}")
    log.info("scaled", extra={"graph": graph, "vertex": vertex, "copies": copies})


async def _end(process: asyncio.subprocess.Process) -> None:
    try:
        _signal(process, signal.SIGTERM)
        with suppress(TimeoutError):
            await asyncio.wait_for(process.wait(), _GRACE_SECONDS)
    finally:
        _signal(process, signal.SIGKILL)
    # The vertex's next command must not overlap with this one.
    await process.wait()


def _signal(process: asyncio.subprocess.Process, number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, number)
