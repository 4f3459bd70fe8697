"""Jobs and their workers: a mapping, or a table in the format `jobs` or `incidence`.

A table is turned into text and read as a file would be. The ids are then turned back into the
caller's own values.
"""

import json
import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

from streamcover.layouts.cells import Row, tick_of
from streamcover.layouts.jobs.headings import is_header
from streamcover.layouts.jobs.lists import split_lists
from streamcover.layouts.jobs.named import read_named
from streamcover.layouts.jobs.sheet import Advice, Sheet
from streamcover.layouts.jobs.signs import JobFormat, sign_of_jobs
from streamcover.layouts.jobs.ticked import read_ticked
from streamcover.layouts.names import columns_named, key_of
from streamcover.library.edges import edge_of
from streamcover.library.given import (
    NO_ATTRIBUTES,
    GivenEdge,
    GivenGraph,
    identity,
    is_missing,
    of_edges,
    text_of,
)
from streamcover.library.inputs import InputError, check_endpoint_count, warn
from streamcover.text import some
from streamcover.wire import fields

_SAMPLE_ROWS = 1000
_WHOLE = re.compile(r"0|[1-9][0-9]{0,17}")
_ADVICE = Advice(
    job="pass only the columns of the jobs, the workers and the demands",
    workers="pass only the jobs and the workers, in columns named 'worker 1' and so on",
    demand="name it with demand=",
    costs="give them as cost= or capacity=",
    jobs="give format='jobs'",
    incidence="give format='incidence'",
)


class _Warnings:
    def __init__(self) -> None:
        self._topics: set[str] = set()

    def error(self, line: int | None, message: str) -> InputError:
        return InputError(message if line is None else f"row {line}: {message}")

    def note(self, topic: str, line: int | None, message: str) -> None:
        if topic not in self._topics:
            self._topics.add(topic)
            warn(str(self.error(line, message)))


def from_mapping(jobs: Iterable[tuple[Hashable, Any]], *, is_sure: bool) -> GivenGraph:
    """Read pairs of a job and its workers, who are a collection or text that lists them.

    `is_sure` says that the caller has declared these to be jobs, so nothing is questioned.
    """
    pairs = list(jobs)
    if not is_sure and pairs and not any(isinstance(value, Iterable) for _, value in pairs):
        raise InputError(
            "a mapping goes from each job to a collection of its workers, and this has none; "
            "give format='jobs' if each value is a job's only worker"
        )
    texts = split_lists((value for _, value in pairs if isinstance(value, str)), expected=True)
    edges: dict[Hashable, GivenEdge] = {}
    for job, value in pairs:
        if isinstance(value, str) or not isinstance(value, Iterable):
            value = texts[value] if isinstance(value, str) else [value] * bool(text_of(value))
        try:
            edge = edge_of(value)._replace(key=job)
            identity(edge)
        except InputError as error:
            raise InputError(f"the workers of the job {job!r:.60}: {error}") from None
        # The index of a Series may have a job several times.
        earlier = edges.get(job, edge)
        workers = tuple(dict.fromkeys((*earlier.endpoints, *edge.endpoints)))
        edges[job] = edge._replace(endpoints=workers)
    graph = of_edges(list(edges.values()))
    is_own_worker = any(edge.key in edge.endpoints for edge in graph.edges)
    if not is_sure and edges and not is_own_worker and graph.nodes.keys() <= edges.keys():
        warn(
            "each key is read as a job and its value as workers, but every worker is a key too. "
            "Give format='jobs' if that is right, or networkx.Graph(mapping) for neighbours"
        )
    return graph


def with_demands(given: GivenGraph, demands: Any) -> GivenGraph:
    """Give each job the demand that a mapping or a Series has for it. A job is an edge's id."""
    stated = {job: value for job, value in demands.items() if not is_missing(value)}
    lacking = [f"{edge.key!r:.30}" for edge in given.edges if edge.key not in stated]
    if stated and len(lacking) == len(given.edges) > 0:
        raise InputError("no key of the demand mapping is a job, or the id of an edge")
    if stated and lacking:
        warn(f"no demand is given for {some(lacking)}, so it is 1")
    name = fields.DEMAND.name
    edges = [
        edge._replace(attributes={name: stated[edge.key]} if edge.key in stated else NO_ATTRIBUTES)
        for edge in given.edges
    ]
    return given._replace(edges=edges)


def format_in(
    names: Sequence[Any], rows: Sequence[Sequence[Any]], *, may_switch: bool
) -> JobFormat | None:
    """Return the format of a table whose header says that it holds jobs, and warn of that.

    With a weaker sign, or without `may_switch`, it only warns and returns None.
    """
    texts = _Texts()
    sample = [texts.row(row) for row in rows[:_SAMPLE_ROWS]]
    sign = sign_of_jobs(texts.row(names), sample)
    if sign is not None and sign.is_sure and may_switch:
        warn(
            f"{sign.reason}, so this is read as with format={sign.format!r}; "
            "format='edges' reads it as a graph"
        )
        return sign.format
    # Tuples of numbers whose first and second ids never meet are usually a bipartite graph.
    has_names = all(isinstance(cell, str) for row in rows[-1:] for cell in [*row][:1])
    if sign is not None and (names or sign.format == "incidence" or has_names):
        warn(
            f"{sign.reason}. Give format={sign.format!r} if each row starts with a job, "
            "or format='edges' if it is an edge"
        )
    return None


def from_sparse_incidence(matrix: Any) -> GivenGraph:
    stored = matrix.tocoo(copy=True)
    stored.sum_duplicates()
    jobs: dict[Hashable, list[int]] = {row: [] for row in range(matrix.shape[0])}
    for row, column, value in zip(
        stored.row.tolist(), stored.col.tolist(), stored.data, strict=True
    ):
        if value and not is_missing(value):
            jobs[row].append(column)
    return from_mapping(jobs.items(), is_sure=True)


def from_job_table(
    names: Sequence[Any], rows: Sequence[Sequence[Any]], form: JobFormat, demand: str | None
) -> GivenGraph:
    """With no `names`, the first row is the header if it reads like one."""
    texts = _Texts()
    if not names and rows and _is_header(texts.row(rows[0]), form):
        names, rows = rows[0], rows[1:]
    header = texts.row(names)
    table: list[Row] = [(position, texts.row(row)) for position, row in enumerate(rows)]
    sheet = Sheet(
        names=header,
        rows=table,
        messages=_Warnings(),
        advice=_ADVICE,
        demand=_demand_column(header, demand),
    )
    jobs = read_named(sheet) if form == "jobs" else read_ticked(sheet)
    workers = texts.values({worker for job in jobs.values() for worker in job.workers})
    keys = texts.values(jobs)
    edges = []
    for name, job in jobs.items():
        check_endpoint_count(list(job.workers))
        attributes = (
            {demand: texts.given.get(job.demand, job.demand)} if job.demand else NO_ATTRIBUTES
        )
        edges.append(
            GivenEdge(tuple(workers[each] for each in job.workers), keys[name], attributes)
        )
    return of_edges(edges)


def _is_header(cells: list[str], form: JobFormat) -> bool:
    return is_header(cells) or (form == "incidence" and None in map(tick_of, cells[1:]))


def _demand_column(header: list[str], demand: str | None) -> int | None:
    if demand is None:
        return None
    name = text_of(demand)
    found = [place for place, other in enumerate(header) if other == name]
    found = found or columns_named(header, [key_of(name)])
    if len(found) > 1:
        raise InputError(f"several columns are named {demand!r}")
    if not found and demand != fields.DEMAND.name:
        raise InputError(f"demand={demand!r} names none of the columns {header!r:.200}")
    return found[0] if found else None


class _Texts:
    """Spells values as cells, and remembers the value behind each spelling."""

    def __init__(self) -> None:
        self.given: dict[str, Any] = {}

    def row(self, values: Sequence[Any]) -> list[str]:
        return [self._cell(value) for value in values]

    def values(self, texts: Iterable[str]) -> dict[str, Hashable]:
        """Map ids back to the caller's values.

        Ids that were cut out of a list, or that only count rows or columns, have no such value.
        They become ints if all the ids are whole numbers.
        """
        found = {text: self.given.get(text, text) for text in texts}
        if not self.given.keys() >= found.keys() and all(map(_WHOLE.fullmatch, found)):
            return {text: int(text) for text in found}
        # pandas makes floats of whole numbers in a column that has an empty cell.
        floats = (t for t, v in found.items() if isinstance(v, float) and _WHOLE.fullmatch(t))
        return found | {text: int(text) for text in floats}

    def _cell(self, value: Any) -> str:
        if isinstance(value, str | bytes | Mapping):
            return "" if isinstance(value, Mapping) else self._text(value)
        if isinstance(value, Collection) and getattr(value, "shape", None) != ():
            items = value.tolist() if hasattr(value, "tolist") else value
            text = json.dumps([self._text(item) for item in items])
            self.given.setdefault(text, value if isinstance(value, Hashable) else text)
            return text
        return self._text(value)

    def _text(self, value: Any) -> str:
        text = text_of(value)
        self.given.setdefault(text, value)
        return text
