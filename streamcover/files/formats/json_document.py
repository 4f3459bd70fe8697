"""JSON that is not one event on each line: events in an array or spread out, a table, a graph."""

import codecs
import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from streamcover.files.events import Items
from streamcover.files.formats.attributed.network import Network
from streamcover.files.formats.attributed.node_link import is_node_link, read_node_link
from streamcover.files.report import Report
from streamcover.files.source.chunks import CHUNK_BYTES, Chunks, check_size
from streamcover.files.tables.grid import Grid, cells_of

_SPACE = re.compile(r"\s*")
_LIST_OF_ITEMS = re.compile(r"\[\s*(.?)", re.DOTALL)
_SHAPES = "events, a graph with `nodes` and `edges`, or an array of rows (pandas: orient='records')"
_AS_JOBS = "If it maps each job to its workers, give --format jobs"


class _Item(NamedTuple):
    line: int
    value: Any
    text: str


def read_json(
    chunks: Chunks, limit: int, report: Report, *, of_jobs: bool
) -> Items | Grid | Network:
    """Read the JSON as events, as a table or as a graph, whichever it holds.

    Events are passed on as they arrive, and the others are held in memory. With `of_jobs`, one
    object may map each job to its workers.
    """
    items, held, size = _Parser(chunks, limit, report).items(), [], 0
    for item in items:
        held.append(item)
        if _is_event(item.value):
            spelled = (
                (i.line, i.text.encode("utf-8", "surrogateescape")) for i in chain(held, items)
            )
            return spelled
        size += len(item.text)
        check_size(size, limit, report)
    values = [item.value for item in held]
    if of_jobs and len(values) == 1 and isinstance(values[0], dict) and "job" not in values[0]:
        return Grid(
            ((held[0].line, cells_of(pair)) for pair in values[0].items()), ["job", "workers"]
        )
    if len(values) == 1 and is_node_link(values[0]):
        return read_node_link(values[0], report)
    if values and all(isinstance(v, dict) and isinstance(v.get("data"), dict) for v in values):
        return read_node_link({"elements": values}, report)
    if all(isinstance(value, list) for value in values):
        return Grid((item.line, cells_of(item.value)) for item in held)
    if all(_is_row(value) for value in values):
        names = list({name: None for value in values for name in value})
        return Grid(((item.line, cells_of(map(item.value.get, names))) for item in held), names)
    message = f"JSON is read if it holds {_SHAPES}, and this is none of them. {_AS_JOBS}"
    raise report.error(None, message)


def _is_event(value: object) -> bool:
    return isinstance(value, dict) and ("op" in value or value.keys() == {"schema", "payload"})


def _is_row(value: object) -> bool:
    if not isinstance(value, dict) or is_node_link(value):
        return False
    return any(isinstance(cell, str) for cell in value.values())


class _Parser:
    """Cuts a stream of JSON values into items, as the bytes arrive.

    An array of objects or of arrays gives an item for each element. Numbers are kept as text, so
    that no digit is lost.
    """

    def __init__(self, chunks: Chunks, limit: int, report: Report) -> None:
        self._chunks, self._limit, self._report = chunks, limit, report
        self._utf8 = codecs.getincrementaldecoder("utf-8")("surrogateescape")
        self._json = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
        self._text, self._at, self._line = "", 0, 1

    def items(self) -> Iterator[_Item]:
        while self._peek():
            if not self._opens_items():
                yield self._item()
                continue
            self._move(self._at + 1)
            while self._peek() != "]":
                yield self._item()
                if self._peek() == ",":
                    self._move(self._at + 1)
                elif self._peek() != "]":
                    message = "expected a comma or the array's end; the file may be cut short"
                    raise self._report.error(self._line, message)
            self._move(self._at + 1)

    def _opens_items(self) -> bool:
        """Whether an array of items starts here.

        An array of plain values is a row, and is one item.
        """
        while (start := _LIST_OF_ITEMS.match(self._text, self._at)) and not start[1]:
            if not self._more():
                break
        return start is not None and start[1] in ("{", "[", "]")

    def _item(self) -> _Item:
        while True:
            try:
                value, end = self._json.raw_decode(self._text, self._at)
            except RecursionError:
                raise self._report.error(self._line, "the JSON is nested too deeply") from None
            except json.JSONDecodeError as error:
                # No token spans lines, so more text can help only if the fault is on the last line.
                if self._text.find("\n", error.pos) >= 0 or not self._more():
                    self._move(error.pos)
                    raise self._report.error(self._line, f"bad JSON: {error.msg}") from None
            else:
                item = _Item(self._line, value, self._text[self._at : end])
                self._move(end)
                return item

    def _peek(self) -> str:
        """The next character that is not white space, or none at the end."""
        while True:
            space = _SPACE.match(self._text, self._at)
            self._move(space.end() if space else self._at)
            if self._at < len(self._text) or not self._more():
                return self._text[self._at : self._at + 1]

    def _move(self, to: int) -> None:
        self._line += self._text.count("\n", self._at, to)
        self._at = to

    def _more(self) -> bool:
        """Read more text, and return whether there was any.

        An incomplete value is parsed again from its start each time, so for a long one the text
        grows fourfold, to keep the total work linear.
        """
        parts, size = [self._text[self._at :]], len(self._text) - self._at
        wanted = 4 * size if size > CHUNK_BYTES else 0
        check_size(size, self._limit, self._report)
        for chunk in self._chunks:
            parts.append(self._utf8.decode(chunk))
            size += len(chunk)
            if size >= min(wanted, self._limit + 1):
                break
        if len(parts) > 1:
            self._text, self._at = "".join(parts), 0
        return len(parts) > 1
