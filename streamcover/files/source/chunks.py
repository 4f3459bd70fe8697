"""A file as chunks: opened, decompressed and transcoded as its bytes arrive."""

import bz2
import codecs
import lzma
import os
import re
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from io import BufferedIOBase
from itertools import chain
from pathlib import Path
from typing import Protocol, cast

from streamcover.files.report import Report
from streamcover.files.source.progress import Meter

STDIN = "-"
CHUNK_BYTES = 1 << 16

Chunks = Iterator[bytes]


class _Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


_COMPRESSIONS: tuple[tuple[str, bytes, Callable[[], _Decompressor]], ...] = (
    ("gzip", rb"\x1f\x8b", lambda: zlib.decompressobj(16 + zlib.MAX_WBITS)),
    ("bzip2", rb"BZh[1-9](1AY&SY|\x17rE8P|.{0,5}\Z)", bz2.BZ2Decompressor),
    ("xz", rb"\xfd7zXZ", lzma.LZMADecompressor),
)
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNMARKED = ((rb"([^\0]\0){4}", "utf-16-le"), (rb"(\0[^\0]){4}", "utf-16-be"))
_SIGNATURE_BYTES = 10


@contextmanager
def open_chunks(path: str, report: Report, meter: Meter) -> Iterator[Chunks]:
    if path == STDIN and sys.stdin is None:
        raise report.error(None, "it is closed")
    try:
        opened = nullcontext(sys.stdin.buffer) if path == STDIN else Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise report.error(None, f"cannot open it: {error.strerror}") from None
    with opened as stream:
        chunks = _read(cast(BufferedIOBase, stream), report, meter)
        yield _decompressed(chunks, report)


def _size(stream: BufferedIOBase) -> int | None:
    try:
        status = os.fstat(stream.fileno())
    except OSError:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None


def _read(stream: BufferedIOBase, report: Report, meter: Meter) -> Chunks:
    size, done = _size(stream), 0
    try:
        while chunk := stream.read1(CHUNK_BYTES):
            done += len(chunk)
            meter.update(done, size, f"{done / 1e6:,.1f} MB")
            yield chunk
    except OSError as error:
        raise report.error(None, f"cannot read it: {error.strerror}") from None


def split_start(chunks: Chunks) -> tuple[bytes, Chunks]:
    """Return enough of the first bytes to recognise a signature, and the chunks after them."""
    start = b""
    for chunk in chunks:
        start += chunk
        if len(start) >= _SIGNATURE_BYTES or b"}\n" in start:
            break
    return start, chunks


def bounded(chunks: Chunks, limit: int, report: Report) -> Chunks:
    """Pass the chunks on, up to `limit` bytes in all. A small archive can unpack to any size."""
    size = 0
    for chunk in chunks:
        size += len(chunk)
        check_size(size, limit, report)
        yield chunk


def check_size(size: int, limit: int, report: Report) -> None:
    if size > limit:
        message = f"it takes more than {limit:,} bytes when unpacked; raise --max-document-bytes"
        raise report.error(None, message)


def _decompressed(chunks: Chunks, report: Report) -> Chunks:
    start, rest = split_start(chunks)
    for name, signature, begin in _COMPRESSIONS:
        if re.match(signature, start):
            try:
                yield from _inflate(chain([start], rest), begin)
            except EOFError:
                raise report.error(None, f"the {name} data ends early; it is cut short") from None
            except (OSError, zlib.error, lzma.LZMAError) as error:
                raise report.error(None, f"the {name} data is corrupt ({error})") from None
            return
    yield start
    yield from rest


def _inflate(chunks: Chunks, begin: Callable[[], _Decompressor]) -> Chunks:
    """Decompress a file, which may hold several compressed streams one after another.

    `bz2.open` and `lzma.open` are not used, because they take a damaged later stream for padding,
    and drop it silently.
    """
    stream: _Decompressor | None = None
    for data in chunks:
        while stream is not None or (data := data.lstrip(b"\0")):
            stream = stream or begin()
            output = stream.decompress(data, CHUNK_BYTES)
            if output:
                yield output
            if stream.eof:
                data, stream = stream.unused_data, None
                continue
            data = getattr(stream, "unconsumed_tail", b"")
            if not data and len(output) < CHUNK_BYTES:
                break
    if stream is not None:
        raise EOFError


def as_utf8(chunks: Chunks, encoding: str | None, report: Report) -> Chunks:
    """Convert the chunks to UTF-8.

    A file that is UTF-8 already is not checked here, so that a bad byte spoils only its own line.
    """
    start, rest = split_start(chunks)
    for mark, marked in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            start, encoding = start.removeprefix(mark), marked
            break
    if encoding is None:
        encoding = next((name for sign, name in _UNMARKED if re.match(sign, start)), "utf-8")
    whole = chain([start], rest)
    if codecs.lookup(encoding).name in ("utf-8", "utf-8-sig"):
        yield from whole
    else:
        yield from _transcode(whole, encoding, report)


def _transcode(chunks: Chunks, encoding: str, report: Report) -> Chunks:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for chunk in chunks:
            text = decoder.decode(chunk)
            line += text.count("\n")
            yield text.encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(encoding, "replace").count("\n")
        message = f"this is not valid {encoding}; the file is damaged, or needs another --encoding"
        raise report.error(line, message) from None
