"""Reads the format `incidence`: a row for each job, and a column of ticks for each worker."""

from streamcover.layouts.cells import (
    CHECK_MARKS,
    CROSSES,
    NULLS,
    bare_mark,
    is_number,
    names_total,
    tick_of,
)
from streamcover.layouts.jobs.columns import check_jobs_are_not_merged, is_index
from streamcover.layouts.jobs.headings import (
    is_header,
    is_numbered,
    names_jobs,
    names_rows,
    stem_of,
)
from streamcover.layouts.jobs.sheet import Column, Job, Sheet
from streamcover.layouts.names import TERM_NAMES, key_of
from streamcover.text import quoted


def read_ticked(sheet: Sheet) -> dict[str, Job]:
    """Return each job by its name.

    With no header, the workers are numbered from 0. So are the jobs, if no column names them.
    """
    if not sheet.rows:
        return {}
    free = [c for c in sheet.columns if (c.distinct or c.name) and c.place != sheet.demand]
    job = _job_column(sheet, free)
    start = -1 if job is None else job.place
    rest = [c for c in free if c is not job and not (c.place < start and is_index(c))]
    if sheet.workers is None:
        workers = _worker_columns(sheet, rest)
    else:
        workers = [sheet.columns[place] for place in sheet.workers]
    unread = [column for column in rest if column not in workers]
    if job is not None:
        check_jobs_are_not_merged(sheet, job, unread)
    if (job and job.role == "worker") or all(column.role == "job" for column in workers):
        message = "each row is read as a job, and each column as a worker; "
        message += "if it is the other way round, transpose the table"
        sheet.messages.note("sides", sheet.header_line, message)
    sheet.leave_out(unread)
    ticks = _ticks(sheet, workers)
    _check_numbers(sheet, job, workers)
    ids = _worker_ids(sheet, workers)
    jobs: dict[str, Job] = {}
    for row, line in enumerate(sheet.lines):
        if job is not None and not job.cells[row]:
            raise sheet.messages.error(line, f"{job} has no id")
        if row == 0 and job and _has_index_row(job, workers):
            continue
        name = str(row) if job is None else sheet.read_id(line, job.cells[row], str(job))
        if name in jobs:
            message = f"the job {quoted(name)} has several rows, which are read as one job"
            sheet.messages.note("twice", line, message)
        sheet.add(jobs, row, name, [ids[c.place] for c in workers if ticks[c.cells[row]]])
    return sheet.checked(jobs)


def _has_index_row(job: Column, workers: list[Column]) -> bool:
    """Whether the first row has only the jobs' heading, which pandas puts under a tall header."""
    return is_header([job.cells[0], ""]) and not any(column.cells[0] for column in workers)


def _job_column(sheet: Sheet, free: list[Column]) -> Column | None:
    if sheet.job is not None:
        return sheet.columns[sheet.job]
    labels = [c for c in free if not c.is_ticked or _labels_rows(sheet, c)]
    named = [c for c in labels if names_jobs(c.name)] or [c for c in labels if c.role == "work"]
    if named and not is_numbered(named[0].name):
        return named[0]
    if not labels or labels[0] is not free[0]:
        return None
    first, *others = labels
    if others and sheet.names and is_index(first) and others[0].is_unique:
        among_ticks = 2 * len(others) < len(free) and others[0] is free[1] and not others[0].role
        first = others[0] if not others[0].is_numeric or among_ticks else first
    return first


def _labels_rows(sheet: Sheet, column: Column) -> bool:
    """Whether a column holds the jobs, although it is empty or its ids 0 and 1 look like ticks."""
    if column.role == "job" and not is_numbered(column.name):
        return True
    is_named = names_rows(column.name) or names_jobs(column.name)
    return bool(sheet.names) and is_named and column.is_unique


def _worker_columns(sheet: Sheet, free: list[Column]) -> list[Column]:
    """Choose the columns of ticks. Totals, text and amounts such as hours are left out."""
    # The last row is not looked at, because it may hold sums under a label that is not known.
    has_ticks = any(c.distinct and None not in map(tick_of, c.cells[:-1] or c.cells) for c in free)

    has_levels = any(c.is_numeric and {False, None} <= {*map(tick_of, c.cells[:-1])} for c in free)
    marked = [column.place for column in free if column.distinct and column.is_ticked]

    def is_worker(column: Column) -> bool:
        if not sheet.literal and (names_total(column.name) or _names_detail(column)):
            return False
        if column.is_ticked:
            return True
        ticks = [tick_of(cell) for cell in column.cells]
        if column.is_numeric:
            return has_levels or not has_ticks or False in ticks or set(ticks[:-1]) == {True}
        # A column that has a tick among other marks is kept, so that those marks are reported.
        is_between = bool(marked) and marked[0] < column.place < marked[-1]
        return is_between or True in ticks or all(len(cell) < 3 for cell in column.distinct)

    if workers := [column for column in free if is_worker(column)]:
        return workers
    raise sheet.unclear(f"no column holds ticks; if the cells name workers, {sheet.advice.jobs}")


def _names_detail(column: Column) -> bool:
    """Whether the heading is that of a detail, such as `Notes`. `Ann Price` may be a worker."""
    return (
        column.role == "detail" and len(stem_of(column.name)) == 1 and not is_numbered(column.name)
    )


def _worker_ids(sheet: Sheet, workers: list[Column]) -> dict[int, str]:
    if not sheet.names:
        return {column.place: str(number) for number, column in enumerate(workers)}
    ids: dict[str, Column] = {}
    for column in workers:
        if not column.name:
            raise sheet.unclear(f"{column} has ticks, and the header names no worker over it")
        name = sheet.read_id(sheet.header_line or 0, column.name.replace("\n", " "), "the header")
        if (other := ids.setdefault(name, column)) is not column:
            raise sheet.unclear(f"{other} and {column} have the same name")
    return {column.place: name for name, column in ids.items()}


def _ticks(sheet: Sheet, workers: list[Column]) -> dict[str, bool]:
    """Whether each distinct cell says that the worker can take the job."""
    cells = {cell for column in workers for cell in column.distinct} | {"", *NULLS}
    ticks = {cell: tick_of(cell) is not False for cell in cells}
    if unknown := {cell for cell in cells if tick_of(cell) is None and not is_number(cell)}:
        line, column, cell = _first(sheet, workers, unknown)
        message = f"{column} says {quoted(cell)}, which is neither a tick nor a blank"
        raise sheet.messages.error(
            line, f"{message}; write x, yes or 1 where a worker can take a job"
        )
    crosses = {cell for cell in cells if bare_mark(cell) in CROSSES}
    if crosses and any(bare_mark(cell) in CHECK_MARKS for cell in cells):
        line, _, cell = _first(sheet, workers, crosses)
        if any("" in column.cells for column in workers if column.distinct):
            message = f"beside check marks and blanks, {quoted(cell)} could mean yes or no"
            raise sheet.messages.error(line, f"{message}; use one mark for yes")
        sheet.messages.note("crosses", line, f"beside check marks, {quoted(cell)} is read as a no")
        ticks |= dict.fromkeys(crosses, False)
    return ticks


def _check_numbers(sheet: Sheet, job: Column | None, workers: list[Column]) -> None:
    """Check the numbers other than 0 and 1 among the ticks.

    They may be levels of skill, and are then read as ticks, with a note. If they fill just one row,
    or a row with a label such as `cost`, that row is not a job, and is refused.
    """
    figures = {cell for column in workers for cell in column.distinct if tick_of(cell) is None}
    if not figures:
        return
    rows = {row for c in workers for row, cell in enumerate(c.cells) if cell in figures}
    for row in sorted(rows):
        label = "" if job is None else job.cells[row]
        is_only = (
            len(rows) == 1 < len(sheet.rows) and sum(c.cells[row] in figures for c in workers) > 1
        )
        if (is_only or key_of(label) in TERM_NAMES) and not sheet.literal:
            raise sheet.messages.error(
                sheet.lines[row],
                f"the row {quoted(label)} holds amounts, and not ticks. Leave it out. "
                f"If it has the workers' costs or capacities, {sheet.advice.costs}",
            )
    line, _, cell = _first(sheet, workers, figures)
    message = (
        f"{quoted(cell)} is read as a tick, as is any number but 0, and not as a demand or a cost"
    )
    sheet.messages.note("figures", line, message)


def _first(sheet: Sheet, workers: list[Column], cells: set[str]) -> tuple[int, Column, str]:
    found = ((line, c, c.cells[row]) for row, line in enumerate(sheet.lines) for c in workers)
    return next(place for place in found if place[2] in cells)
