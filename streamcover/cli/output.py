"""Standard output, for the commands that write many lines of JSON."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from streamcover.errors import StreamcoverError

CLOSED_PIPE_STATUS: Final = 141
"""What a shell reports for a process that SIGPIPE ended."""

# JSON allows these characters unescaped, but a terminal or a line splitter acts on them.
_UNSAFE: Final = re.compile(rb"\x7f|\xc2[\x80-\x9f]|\xe2\x80[\xa8-\xae]|\xe2\x81[\xa6-\xa9]")


def write_json(lines: bytes) -> None:
    """Write lines of JSON, with unsafe characters escaped. Call it inside `standard_output`."""
    if not lines.isascii() or b"\x7f" in lines:
        lines = _UNSAFE.sub(lambda match: b"\\u%04x" % ord(match[0].decode()), lines)
    try:
        sys.stdout.buffer.write(lines)
    except BrokenPipeError:
        raise
    except OSError as error:  # A Kafka client would take it for a failure of the network.
        raise _unwritable(error) from None


@contextmanager
def standard_output() -> Iterator[None]:
    """End quietly if the reader has gone, and with the cause if the output cannot be written."""
    if sys.stdout is None:
        raise StreamcoverError("standard output is closed")
    try:
        try:
            yield
        finally:
            sys.stdout.buffer.flush()
    except OSError as error:
        # Python flushes again as it exits, which would fail the same way.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise SystemExit(CLOSED_PIPE_STATUS) from None
        raise _unwritable(error) from None


def _unwritable(error: OSError) -> StreamcoverError:
    return StreamcoverError(f"cannot write the output: {error.strerror}")
