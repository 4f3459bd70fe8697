"""A cover and its assignments as CSV files that a spreadsheet opens unharmed."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import click
import orjson

from streamcover.engine.core import Core
from streamcover.errors import StreamcoverError
from streamcover.library.readout import amount, pages

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
# The ids that a spreadsheet leaves unchanged: short whole numbers, and words other than dates,
# `true` and `false`.
_KEPT = re.compile(
    rf"(0|[1-9][0-9]{{0,10}})\Z|(?!(true|false)\s*\Z|{_MONTH}[-./, ]*\d[-./, \d]*\Z)[^\W\d]",
    re.IGNORECASE,
)


def id_order(vertex: str) -> tuple[float, str]:
    """A sort key that puts whole numbers first, by value, and then other ids, by text."""
    return len(vertex) if vertex.isdigit() else math.inf, vertex


def check_paths(outputs: Iterable[Path | None], inputs: Iterable[str | None]) -> None:
    """Refuse, before the search, an output path that is unusable or is another of the files."""
    taken = {Path(name).resolve() for name in inputs if name}
    for path in filter(None, outputs):
        if str(path) == "-":
            raise click.UsageError("a CSV file needs a name; standard output has the result")
        if path.resolve() in taken:
            raise click.UsageError(f"{str(path)!r} would overwrite another file of this command")
        if not path.parent.is_dir():
            raise click.UsageError(f"the folder of {str(path)!r} does not exist")
        taken.add(path.resolve())


def write_cover(core: Core, path: Path) -> None:
    def rows(graph: str) -> Iterator[tuple[object, ...]]:
        covering = pages(partial(core.vertices, graph, covering=True))
        for v in sorted(covering, key=lambda vertex: id_order(vertex.id)):
            capacity = amount(v.capacity) if v.capacity else ""
            yield _text(v.id), v.copies, v.cost, capacity, amount(v.load), _text(graph)

    header = ("vertex", "copies", "cost", "capacity", "load", "graph")
    _write(path, header, map(rows, _graphs(core)))


def write_assignments(core: Core, path: Path, *, numbered: bool) -> None:
    def rows(graph: str) -> Iterator[tuple[object, ...]]:
        for edge in pages(partial(core.edges, graph)):
            ends = edge.endpoints
            pair = (ends[0], ends[-1]) if len(ends) <= 2 else ("", "")
            several = orjson.dumps(ends).decode() if len(ends) > 2 else ""
            ids = map(_text, (*pair, edge.owner))
            row = *ids, amount(edge.demand), _text(edge.id or ""), several, _text(graph)
            yield (*row, edge.copy) if numbered else row

    header = ("source", "target", "vertex", "demand", "edge_id", "endpoints", "graph")
    _write(path, (*header, "copy") if numbered else header, map(rows, _graphs(core)))


def write_jobs(core: Core, path: Path, *, numbered: bool) -> None:
    """The assignments of a table of jobs, in the table's own words and order."""

    def rows(graph: str) -> Iterator[tuple[object, ...]]:
        for job in pages(partial(core.edges, graph)):
            number = [job.copy] if numbered else []
            yield _text(job.id or ""), _text(job.owner), *number, amount(job.demand)

    header = ("job", "worker", "copy", "demand") if numbered else ("job", "worker", "demand")
    _write(path, header, map(rows, _graphs(core)))


def _graphs(core: Core) -> list[str]:
    return sorted(graph.name for graph in pages(core.graphs))


def _text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from making a formula, a number or a date of an id."""
    return name if not name or _KEPT.match(name) else f"'{name}"


def _write(
    path: Path, header: tuple[str, ...], graphs: Iterable[Iterable[tuple[object, ...]]]
) -> None:
    content = io.StringIO()
    writer = csv.writer(content, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(header)
    for rows in graphs:
        writer.writerows(rows)
    text = content.getvalue()
    try:
        # Without the byte-order mark, Excel takes UTF-8 for the local code page.
        path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))
    except OSError as error:
        raise StreamcoverError(f"cannot write {path}: {error.strerror}") from None
