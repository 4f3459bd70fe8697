"""`streamcover solve`: cover a whole graph file."""

import math
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple

import click
from pydantic import Field

from streamcover import _IMPORTED_AT
from streamcover.cli.options import with_settings
from streamcover.cli.picture import CoverPicture
from streamcover.cli.spreadsheet import (
    check_paths,
    id_order,
    write_assignments,
    write_cover,
    write_jobs,
)
from streamcover.engine.core import Core
from streamcover.engine.settings import MAX_ENDPOINTS, Effort
from streamcover.engine.views import Stats, best_bound
from streamcover.exact_json import dumps
from streamcover.files import FileError, FileOptions, FileRecord, open_records
from streamcover.files.options import file_options
from streamcover.files.report import print_note
from streamcover.files.source.progress import Meter
from streamcover.library.certificate import certified_gap
from streamcover.library.search import DEFAULT_TIME_LIMIT, SEARCH_SHARE, Stop, search
from streamcover.pipeline.intake import Intake
from streamcover.text import printable, quoted, some
from streamcover.wire.settings import WireSettings

_BATCH_RECORDS = 1024
_HELD_BYTES = 1 << 20
_MAX_STARTUP_SECONDS = 3.0
_EXIT_SECONDS = 0.2
_OUTPUT_SECONDS_PER_VERTEX = 3e-6
_HIDDEN = {"graph_from_key", "max_time_ahead", "input_format", "max_moves", "scale_down_delay"} | {
    name
    for name in WireSettings.model_fields
    if name.startswith(("debezium_", "vertex_", "deleted_"))
}
_STOPS: dict[Stop, str] = {
    "optimal": "the cover is proven optimal",
    "effort_off": "not run, because of --effort off",
    "stalled": "stopped after finding nothing cheaper for a while",
    "time_limit": "stopped at the time limit",
    "interrupted": "interrupted",
}


class _Words(NamedTuple):
    """What the output for people calls things. The JSON's field names never change."""

    heading: str
    vertex: str
    vertices: str
    edges: str


_OF_GRAPHS = _Words("Graph", "vertex", "vertices", "edges")
_OF_JOBS = _Words("Table", "worker", "workers", "jobs")


class SolveSettings(WireSettings):
    """The settings of `solve`. It allows larger edges than the service, as set cover files need."""

    max_endpoints: int = Field(
        default=MAX_ENDPOINTS,
        ge=2,
        le=MAX_ENDPOINTS,
        description="One edge may list this many endpoints.",
    )


def _seconds(_context: click.Context, _option: click.Parameter, seconds: float) -> float:
    if not seconds >= 0:
        raise click.BadParameter("give a number of seconds from 0 up")
    return seconds


@click.command()
@click.argument("file")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option(
    "--time-limit",
    default=DEFAULT_TIME_LIMIT,
    show_default=True,
    metavar="SECONDS",
    callback=_seconds,
    help="Finish within this many seconds. If reading the file is slow, the search still gets a "
    "quarter of this time.",
)
@click.option(
    "--cover-csv",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Also write the cover to this file, with a row for each vertex that has copies.",
)
@click.option(
    "--assignments-csv",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Also write which vertex serves each edge, or which worker takes each job, to this file.",
)
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also draw the cover in this .png, .svg or .pdf file. Drawing does not count towards the "
    "time limit. Of a large graph it shows the costliest vertices. It needs the plot extra.",
)
@file_options
@with_settings(SolveSettings, hide=_HIDDEN)
def command(
    file: str,
    as_json: bool,
    time_limit: float,
    cover_csv: Path | None,
    assignments_csv: Path | None,
    plot: Path | None,
    file_options: FileOptions,
    settings: SolveSettings,
) -> None:
    """Cover a whole graph file, and prove how close the cover is to the cheapest.

    FILE may be compressed, and - is standard input. Ctrl-C during the search prints the best
    cover so far. The exit status is 1 if an event was rejected.
    """
    startup = min(time.monotonic() - _IMPORTED_AT, _MAX_STARTUP_SECONDS)
    started = time.monotonic() - startup
    # A machine that was slow to start the interpreter will be slow to stop it.
    deadline = started + time_limit - _EXIT_SECONDS - startup / 2
    title = "Standard input" if file == "-" else Path(file).name
    picture = CoverPicture(plot, title) if plot else None
    check_paths([cover_csv, assignments_csv, plot], [file, file_options.vertex_table])
    core = Core(settings, static=True)
    of_jobs = threading.Event()
    with open_records(
        file,
        file_options,
        max_record_bytes=settings.max_record_bytes,
        timed=settings.ttl is not None,
        time_field=settings.time_field,
        time_unit=settings.time_unit,
        whole=True,
        on_jobs=of_jobs.set,
    ) as records:
        rejected = _load(core, records, settings)
    stop = _cover(core, settings.effort, started, deadline, SEARCH_SHARE * time_limit)
    numbered = settings.placement == "copy"
    exceeded = "max_copies or a capacity" if numbered else "max_copies"
    words = _OF_JOBS if of_jobs.is_set() else _OF_GRAPHS
    result = _result(core, rejected, stop, exceeded, words)
    if cover_csv:
        write_cover(core, cover_csv)
    if assignments_csv:
        write = write_jobs if of_jobs.is_set() else write_assignments
        write(core, assignments_csv, numbered=numbered)
    lines = _lines(result, exceeded, words)
    click.echo(dumps(result) if as_json else _encodable("\n".join(lines)))
    if picture:
        picture.save(core)
    if rejected:
        raise SystemExit(1)


def _load(core: Core, records: Iterator[FileRecord], settings: SolveSettings) -> int:
    """Apply the records, and return how many were rejected.

    Rejections are held back until one of the file's records is accepted. If none is, the file is
    probably in another format, and one error says so instead of a line for each record.
    """
    intake, rejected, in_file, rejected_in_file, first = Intake(settings), 0, 0, 0, ""
    with SpooledTemporaryFile(_HELD_BYTES, "w+", encoding="utf-8") as held:
        while batch := list(islice(records, _BATCH_RECORDS)):
            decoded = intake.decode(batch)
            decoded.apply(core.apply)
            rejected += len(decoded.rejections)
            in_file += sum(record.table is None for record in batch)
            for position, reason, message in decoded.rejections:
                text = f"{batch[position].place}: {message} ({reason})"
                held.write(f"{text}\n")
                if batch[position].table is None:
                    rejected_in_file, first = rejected_in_file + 1, first or text
            if in_file > rejected_in_file:
                _release(held)
        if rejected_in_file and rejected_in_file == in_file:
            raise FileError(
                f"no event could be read ({in_file:,} rejected), so there is no cover; if the "
                f"file holds rows or a graph, give --format json. The first fault is on {first}"
            )
        _release(held)
    return rejected


def _release(held: IO[str]) -> None:
    if held.tell():
        held.seek(0)
        for line in held:
            click.echo(line, err=True, nl=False)
        held.seek(0)
        held.truncate()


def _cover(core: Core, effort: Effort, started: float, deadline: float, at_least: float) -> Stop:
    with Meter("Covering", since=started) as meter:

        def show(stats: Stats) -> None:
            total = deadline - started if math.isfinite(deadline) else None
            figures = f"cost {_figure(stats.cost)}, lower bound {_figure(best_bound(stats))}"
            meter.update(time.monotonic() - started, total, figures)

        meter.update(0, None, "")
        core.resume()
        reserve = _OUTPUT_SECONDS_PER_VERTEX * core.stats().vertices
        late = time.monotonic() + at_least >= deadline - reserve
        try:
            stop = search(core, effort, deadline - reserve, show, at_least=at_least)
        except KeyboardInterrupt:
            stop = "interrupted"
    if late and stop == "time_limit":
        print_note("little time was left to search for a cheaper cover; raise --time-limit")
    core.tighten()
    return stop


def _result(core: Core, rejected: int, stop: Stop, exceeded: str, words: _Words) -> dict[str, Any]:
    graphs: dict[str, dict[str, int]] = {}
    copies: Counter[str] = Counter()
    excess: Counter[str] = Counter()
    changes = core.flush()
    for _, vertex, count in changes.excesses():
        excess[vertex] += count
    for graph, vertex, count, _ in changes.covers():
        graphs.setdefault(graph, {})[vertex] = count
        copies[vertex] += count
    stats = core.stats()
    result: dict[str, Any] = {
        "cost": stats.cost,
        "lower_bound": stats.lower_bound,
        "limited_bound": stats.limited_bound,
        "gap": certified_gap(stats.cost, best_bound(stats)),
        "guarantee": stats.guarantee,
        "edges": stats.edges,
        "vertices": stats.vertices,
        "rejected": rejected,
        "stopped": stop,
        "copies": _in_order(copies),
    }
    if excess:
        result["excess"] = _in_order(excess)
        over = some([quoted(vertex, 30) for vertex in result["excess"]])
        print_note(
            f"the cover exceeds {exceeded} at {over}: no other room was found for the {words.edges}"
        )
    if len(graphs) > 1:
        result["graphs"] = {graph: _in_order(graphs[graph]) for graph in sorted(graphs)}
    return result


def _in_order(copies: dict[str, int]) -> dict[str, int]:
    return {vertex: copies[vertex] for vertex in sorted(copies, key=id_order)}


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _figure(number: float) -> str:
    return f"{number:,.2f}".rstrip("0").rstrip(".") if number >= 100 else f"{number:.5g}"


def _lines(result: dict[str, Any], exceeded: str, words: _Words) -> Iterator[str]:
    """The output for people. The summary comes last, so that a long cover cannot hide it."""
    heading = f"Copies  {words.vertex.capitalize()}"
    for graph, copies in result.get("graphs", {None: result["copies"]}).items():
        if copies:
            yield heading + ("" if graph is None else f" of graph {printable(graph)}")
            yield from (f"{count:>6}  {printable(vertex)}" for vertex, count in copies.items())
            yield ""
    sizes = f"{result['edges']:,} {words.edges}, {result['vertices']:,} {words.vertices}"
    yield f"{words.heading:15}{sizes}"
    if result["rejected"]:
        yield f"Rejected       {result['rejected']:,} of the file's events, which are left out"
    yield f"Copies         {sum(result['copies'].values()):,}"
    if "excess" in result:
        yield f"Excess         {sum(result['excess'].values()):,} (copies that exceed {exceeded})"
    yield f"Cost           {_figure(result['cost'])}"
    yield f"Lower bound    {_figure(result['lower_bound'])}"
    if result["limited_bound"] > result["lower_bound"] and "excess" not in result:
        yield f"Within limits  {_figure(result['limited_bound'])} (the lower bound with max_copies)"
    yield f"Certified gap  {result['gap']:.2%} (the most that the cost can be above the optimum)"
    yield f"Search         {_STOPS[result['stopped']]}"
