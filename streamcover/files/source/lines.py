"""Cuts chunks into numbered lines, in bounded memory."""

import codecs
import io
import re
from collections.abc import Iterator

from streamcover.files.report import Report
from streamcover.files.source.chunks import Chunks

HEAD_LINES = 1000
"""This many lines of a graph file are sampled to guess its layout."""
_HEAD_CHARACTERS = 1 << 22
MAX_LINE = 1 << 26
"""The most characters in a line. It is large because METIS lists a hub's neighbours on one."""

Line = tuple[int, str]
Lines = Iterator[Line]

_BOM = "\ufeff"
_UNDECODED = re.compile("[\udc80-\udcff]")
_WESTERN_LETTERS = "À-ÖØ-öø-ÿŠšŽžŒœ"
_WESTERN_SIGNS = "€£¥°µ«»\xa0\u2013\u2014\u2018\u2019\u201c\u201d"
# Text in another alphabet, if read as Windows-1252, shows as runs of accents or as rare signs.
_NOT_WESTERN = re.compile(
    rf"[^\x00-\x7f{_WESTERN_LETTERS}{_WESTERN_SIGNS}]|[^\x00-\x7f]{{4}}"
    rf"|(?<![A-Za-z{_WESTERN_LETTERS}])[^\x00-\x7f]{{2,}}(?![A-Za-z{_WESTERN_LETTERS}])"
)


def byte_lines(chunks: Chunks, limit: int) -> Iterator[tuple[int, bytes]]:
    """Yield the lines that are not blank. An over-long one is cut, but stays above `limit`."""
    number, pending = 0, b""
    # A cut line must stay too long even if its last byte is removed as a carriage return.
    keep = limit + 2
    for chunk in chunks:
        lines = chunk.split(b"\n")
        lines[0] = pending if len(pending) >= keep else pending + lines[0]
        pending = lines.pop()
        for line in lines:
            number += 1
            if len(line) > limit or line.strip():
                yield number, line[:keep].removesuffix(b"\r")
    if len(pending) > limit or pending.strip():
        yield number + 1, pending[:keep].removesuffix(b"\r")


def text_lines(chunks: Chunks, report: Report) -> Lines:
    """Every line, whatever ends it. Bytes that are not UTF-8 become surrogates; see `CodePage`."""
    utf8 = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    decoder = io.IncrementalNewlineDecoder(utf8, translate=True)
    number, pending = 1, ""
    for chunk in chunks:
        text = decoder.decode(chunk)
        if "\0" in text:
            line = number + text.count("\n", 0, text.index("\0"))
            raise report.error(line, "this is not text; if it is UTF-16, name it with --encoding")
        if "\n" not in text:
            pending += text
            if len(pending) > MAX_LINE:
                raise report.error(number, f"the line has more than {MAX_LINE:,} characters")
            continue
        text = pending + text
        # Files that were joined end to end have a byte-order mark each.
        *lines, pending = text.removeprefix(_BOM).replace("\n" + _BOM, "\n").split("\n")
        yield from enumerate(lines, number)
        number += len(lines)
    if last := pending + decoder.decode(b"", final=True):
        yield number, last.removeprefix(_BOM).removesuffix("\n")


class CodePage:
    """Reads text that is not UTF-8 as Windows-1252 where that is plausible, and says so."""

    def __init__(self, report: Report, *, guess: bool) -> None:
        self._report = report
        self._guess = guess
        self._legacy: bool | None = None

    def decode(self, line: int, text: str) -> str:
        """Decode a line or cell from `text_lines` that is not all ASCII."""
        legacy = _UNDECODED.search(text) is not None
        if legacy and not self._guess:
            raise self._report.error(line, "this is not valid UTF-8; check --encoding")
        if self._legacy is None:
            self._legacy = legacy
        if legacy != self._legacy:
            message = "the file is only partly UTF-8; mend it, or name its encoding with --encoding"
            raise self._report.error(line, message)
        if not legacy:
            return text
        western = text.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        if _NOT_WESTERN.search(western):
            message = "this is not UTF-8; name the code page, as in --encoding cp1251"
            raise self._report.error(line, message)
        message = "this is not UTF-8, and is read as Windows-1252; --encoding names another"
        self._report.note("encoding", line, message)
        return western


def take_head(lines: Lines) -> tuple[list[Line], bool]:
    """Return the first lines, and whether they are the whole file."""
    head: list[Line] = []
    characters = 0
    for line in lines:
        head.append(line)
        characters += len(line[1])
        if len(head) >= HEAD_LINES or characters >= _HEAD_CHARACTERS:
            return head, False
    return head, True
