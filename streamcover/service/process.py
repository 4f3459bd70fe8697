"""Runs the service as a whole process: its log, its signals, its deadline and its exit status."""

import asyncio
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterable
from importlib.metadata import version

import uvloop

from streamcover.errors import StreamcoverError
from streamcover.service.app import Service
from streamcover.service.errors import ServiceError
from streamcover.service.telemetry.logs import configure_logging

log = logging.getLogger(__name__)


def run_process(service: Service, warnings: Iterable[str]) -> int:
    """Serve until SIGTERM or SIGINT, and return the exit status."""
    settings = service.settings
    configure_logging(settings)
    _tune_interpreter()
    facts = {"version": version("streamcover"), "group": settings.group_id}
    log.info("starting", extra=facts | {"bootstrap_servers": settings.bootstrap_servers})
    for warning in warnings:
        log.warning("%s", warning)
    try:
        uvloop.run(_serve(service))
    except Exception as error:
        service.error = service.error or error
    return _report(service.error)


def _tune_interpreter() -> None:
    # Collect garbage rarely. A batch makes many short-lived objects but no cycles, and the graphs
    # are not Python objects.
    gc.freeze()
    gc.set_threshold(200_000, 10, 10)
    # The event loop releases the GIL at each system call, and may wait this long to get it back.
    sys.setswitchinterval(0.001)


async def _serve(service: Service) -> None:
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, service.stop)
    deadline = asyncio.create_task(_enforce_deadline(service))
    try:
        await service.run()
    finally:
        service.stop()
        await deadline


async def _enforce_deadline(service: Service) -> None:
    """End the process when `shutdown_timeout` has passed.

    A call into an engine cannot be interrupted. But exiting is always safe, since the next owner
    goes on from what was committed.
    """

    def leave() -> None:
        log.warning("exiting with work still under way, because shutdown_timeout has passed")
        os._exit(_report(service.error))

    await service.stopping.wait()
    timer = threading.Timer(service.settings.shutdown_timeout, leave)
    timer.daemon = True
    timer.start()


def _report(error: BaseException | None) -> int:
    if error is None:
        log.info("stopped")
        return 0
    if isinstance(error, ServiceError):
        log.error("%s", error, extra={"code": error.code})
    elif isinstance(error, StreamcoverError):
        log.error("%s", error)
    elif isinstance(error, MemoryError):
        log.error("out of memory. Remedy: give the replica more memory, or lower max_edges.")
    else:
        log.error("stopped by an unexpected error: %r", error, exc_info=error)
    return 1
