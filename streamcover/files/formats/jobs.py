"""Tables of jobs and workers, in the formats `jobs` and `incidence`.

`streamcover.layouts.jobs` understands the table. This module finds its header, applies the options
and makes an event of each job. A job's name becomes its edge's id, so that two jobs with the same
workers stay two.
"""

from collections import Counter
from functools import partial
from itertools import chain

from streamcover.files.events import Event, Events, json_number
from streamcover.files.options import SPACE, FileOptions
from streamcover.files.report import SHOWN_ROWS, Report
from streamcover.files.source.chunks import check_size
from streamcover.files.tables.grid import Grid, Source, read_table
from streamcover.files.tables.header import MAX_TITLE_ROWS, TableKind
from streamcover.files.tables.ids import NESTED, Ids, note_lookalikes
from streamcover.files.tables.lists import headed_rows
from streamcover.files.tables.table import Table
from streamcover.layouts.cells import Cells, Row, is_number, tick_of
from streamcover.layouts.jobs.headings import is_header, may_head_jobs, names_jobs, names_rows
from streamcover.layouts.jobs.lists import split_lists
from streamcover.layouts.jobs.named import read_named
from streamcover.layouts.jobs.sheet import Advice, Job, Sheet
from streamcover.layouts.jobs.signs import JobFormat
from streamcover.layouts.jobs.ticked import read_ticked
from streamcover.layouts.names import key_of
from streamcover.text import quoted
from streamcover.wire import fields

_ADVICE = Advice(
    job="name the jobs' column with --job-column",
    workers="name the workers' columns with --worker-columns",
    demand="give it to --demand-column",
    costs="give a table of them to --vertex-table",
    jobs="give --format jobs",
    incidence="give --format incidence",
)


def job_table(source: Source, form: JobFormat, options: FileOptions, report: Report) -> Table:
    if not isinstance(source, Grid) and form == "jobs":
        source = headed_rows(source, options, report)
    find = _jobs_header if form == "jobs" else _incidence_header
    kind = TableKind(
        partial(_is_header, options), ids=1, find_header=partial(find, options, report)
    )
    return read_table(source, kind, options, report)


def read_jobs(table: Table, form: JobFormat, options: FileOptions) -> Events:
    """Read the whole table, and yield an insert for each job."""
    report = table.report
    sheet = _sheet(table, form, options)
    jobs = read_named(sheet) if form == "jobs" else read_ticked(sheet)
    if not jobs:
        report.note("empty", None, "the file has no jobs")
    if not options.literal_ids:
        _check_job_names(jobs, report)
        note_lookalikes(((job.line, [name]) for name, job in jobs.items()), "jobs", report)
        note_lookalikes(((job.line, job.workers) for job in jobs.values()), "workers", report)
    numbers = table.numbers(sheet.demand)
    for name, job in jobs.items():
        event: Event = {"op": "insert", "id": name, "vertices": list(job.workers)}
        try:
            if job.demand:
                event["demand"] = json_number(numbers.read(job.demand))
        except ValueError as error:
            raise report.error(job.line, f"the demand of {quoted(name)}: {error}") from None
        yield job.line, event


def _sheet(table: Table, form: JobFormat, options: FileOptions) -> Sheet:
    """Hold the table's rows in a `Sheet`, with the columns that the options have chosen."""
    report = table.report
    table.check_quotes()
    rows = _all_rows(table, options)
    widths = {len(cells) for _, cells in rows}
    if form == "incidence" and table.names and widths == {len(table.names) + 1}:
        is_corner = names_rows(table.names[0]) or names_jobs(table.names[0])
        # R writes no heading over the column of row names.
        table.names = table.names if is_corner else ["", *table.names]
    if form == "incidence" and table.delimiter == SPACE:
        _check_full_rows(rows, len(table.names) or table.width, report)
    table.width = max(table.width, *widths, 0)
    sheet = Sheet(
        names=table.names,
        rows=rows,
        messages=report,
        advice=_ADVICE,
        header_line=table.line,
        job=table.column("job", options.job_column),
        workers=_chosen_workers(table, options.worker_columns),
        demand=table.column("demand", options.demand_column, fields.DEMAND.columns),
        literal=options.literal_ids,
        read_id=Ids(report, rows[:SHOWN_ROWS], literal=options.literal_ids, text=table.text).read,
    )
    chosen = [place for place in (sheet.job, sheet.demand) if place is not None]
    for place, uses in Counter([*chosen, *(sheet.workers or ())]).items():
        if uses > 1:
            raise report.error(table.line, f"{table.label(place)} is chosen for two roles")
    return sheet


def _check_full_rows(rows: list[Row], width: int, report: Report) -> None:
    """Refuse a short row between spaces: a lost empty cell would shift ticks to other workers."""
    for line, cells in rows:
        if len(cells) != width:
            message = f"this row has {len(cells)} columns, where the table has {width}; "
            raise report.error(line, message + "between spaces, write 0 or - in each empty cell")


def _check_job_names(jobs: dict[str, Job], report: Report) -> None:
    """Refuse rows such as `welding Ann,Bob`, which were split at commas and not at the space."""
    workers = {worker for job in jobs.values() for worker in job.workers if not is_number(worker)}
    joined = [name for name in jobs if " " in name and name.rpartition(" ")[2] in workers]
    if len(joined) > 1 and 2 * len(joined) >= len(jobs) and all(" " in name for name in jobs):
        message = f"the job {quoted(joined[0])} ends in a worker's name; give --delimiter space, "
        raise report.error(jobs[joined[0]].line, message + "or --literal-ids if that is meant")


def _all_rows(table: Table, options: FileOptions) -> list[Row]:
    """Read all the rows into memory, up to `--max-document-bytes`."""
    rows, size = [], 0
    for line, cells in table.rows():
        size += len(cells) + sum(map(len, cells))
        check_size(size, options.max_document_bytes, table.report)
        rows.append(
            (line, [cell.removeprefix(NESTED) if cell != NESTED else cell for cell in cells])
        )
    return rows


def _chosen_workers(table: Table, chosen: str | None) -> list[int] | None:
    if chosen is None:
        return None
    names = [chosen] if chosen in table.names else chosen.split(",")
    places = [table.column("worker", name.strip(), flag="--worker-columns") for name in names]
    return [place for place in places if place is not None] or None


def _is_header(options: FileOptions, cells: Cells) -> bool:
    names = (options.job_column, options.demand_column, *(options.worker_columns or "").split(","))
    chosen = {key_of(name) for name in names if name and not name.isdigit()} - {"none"}
    has_chosen = not chosen.isdisjoint(map(key_of, cells))
    return is_header(cells) or (len(cells) > 1 and has_chosen)


def _jobs_header(options: FileOptions, report: Report, rows: list[Row]) -> int | None:
    """Find the header of a table in the format `jobs`, and return its place among the rows.

    A row with known headings is the header. So is a first row that is unlike the others, for
    instance because no other row names any of its workers.
    """
    table = [cells for _, cells in rows]
    lists = split_lists((cell for cells in table for cell in cells[1:]), expected=True)
    workers = [{each for cell in cells[1:] for each in lists[cell]} for cells in table]
    uses = Counter(chain.from_iterable(workers))
    is_alone = [all(uses[each] == 1 for each in row) for row in workers]
    for place, cells in enumerate(table[:MAX_TITLE_ROWS]):
        # A title may have a header's words, but the header below it is then wider.
        wider = (other for other in table[place + 1 : place + 4] if len(other) > len(cells))
        if _is_header(options, cells) and not any(map(is_header, wider)):
            return place
        if not is_alone[place] and not any(map(is_number, cells[1:2])):
            break
    first = next((place for place, cells in enumerate(table[:MAX_TITLE_ROWS]) if cells[1:]), 0)
    if options.header:
        return first
    cells, below = table[first], table[first + 1 :]
    if not below or (cells[0] and any(other[0] == cells[0] for other in below)):
        return None
    others_alone = sum(is_alone[first + 1 :])
    stands_alone = is_alone[first] and len(below) > 2 and others_alone <= len(below) // 50
    is_named = is_alone[first] and may_head_jobs(cells[0])
    if is_named or _has_header_form(cells, below) or (stands_alone and not _has_digit(cells[0])):
        message = "this is read as a header; if it is a job, give --no-header"
        report.note("header", rows[first][0], message)
        return first
    if is_alone[first] and not _has_digit(cells[0]):
        message = "this is read as a job; if it is a header, give --header"
        report.note("header", rows[first][0], message)
    return None


def _has_header_form(cells: Cells, below: list[Cells]) -> bool:
    """Whether the row looks like a header by its form.

    It does if it has a word over a column of codes, an empty first cell, or pandas' 0, 1, 2.
    """
    for place, cell in enumerate(cells[:3]):
        column = [other[place] for other in below if other[place:] and other[place]]
        if cell and not _has_digit(cell) and len(column) > 1 and all(map(_has_digit, column)):
            return not any(cell in other for other in below)
    counted = cells[cells.index("0") :] if "0" in cells else []
    is_counted = len(counted) > 1 and counted == [str(n) for n in range(len(counted))]
    has_corner = not cells[0] and all(other[0] for other in below)
    return has_corner or (is_counted and not any("0" in other[-len(counted) :] for other in below))


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _incidence_header(options: FileOptions, report: Report, rows: list[Row]) -> int | None:
    """Find the header of a table in the format `incidence`, and return its place among the rows.

    It is the top row with the most distinct cells, unless that row or one above it holds ticks.
    """
    top = [cells for _, cells in rows[:MAX_TITLE_ROWS]]
    counts = [len(set(cells[1:]) - {""}) for cells in top]
    place = counts.index(max(counts))
    for cells in top[: place + 1]:
        is_corner = names_rows(cells[0]) or (names_jobs(cells[0]) and is_header(cells))
        filled = [cell for cell in cells[1:] if cell]
        is_ticks = bool(filled) and all(tick_of(cell) is not None for cell in filled)
        if is_ticks and not (is_corner and cells is top[place]):
            first = next(place for place, cells in enumerate(top) if len(cells) > 1)
            if options.header:
                return first
            message = "there is no header, so the workers are numbered from 0; see --header"
            report.note("header", rows[first][0], message)
            return None
    return place
