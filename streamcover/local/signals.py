"""Makes SIGINT, SIGTERM and SIGHUP all stop a command in the same way."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def until_interrupted() -> Iterator[list[int]]:
    """Treat SIGTERM and SIGHUP as Ctrl-C, which `asyncio.run` turns into a cancellation.

    An interrupt leaves the block quietly, and the yielded list then starts with its signal.
    """
    received: list[int] = []

    def interrupt(number: int, _: object) -> None:
        if not received:
            received.append(number)
            signal.raise_signal(signal.SIGINT)

    handlers = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: interrupt}
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # Ignored under nohup.
        handlers[signal.SIGHUP] = interrupt
    previous = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    try:
        yield received
    except KeyboardInterrupt:
        received.append(signal.SIGINT)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
