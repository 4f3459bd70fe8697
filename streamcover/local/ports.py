"""Loopback ports for servers that run in other processes."""

import atexit
import socket
import sys
from typing import Final

LOOPBACK: Final = "127.0.0.1"


def free_port() -> int:
    """A port that nothing uses.

    On Linux it stays ours until this process ends, even while its server restarts: the kernel
    hands a bound port to nobody else, yet lets a server with SO_REUSEADDR listen on it.
    """
    reservation = _bind(0)
    port: int = reservation.getsockname()[1]
    if sys.platform == "linux":
        atexit.register(reservation.close)
    else:
        reservation.close()
    return port


def port_problem(port: int) -> str | None:
    """Why no server can listen on `port`, if none can."""
    try:
        _bind(port).close()
    except OSError as error:
        return str(error.strerror).lower()
    return None


def _bind(port: int) -> socket.socket:
    bound = socket.socket()
    try:
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind((LOOPBACK, port))
    except OSError:
        bound.close()
        raise
    return bound
