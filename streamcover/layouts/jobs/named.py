"""Reads the format `jobs`, in which each row has a job and names its workers.

A row may name one worker, a list of them in one cell, or one in each of several cells. A job may
have several rows, and then has the workers of all of them.
"""

import re

from streamcover.layouts.cells import DASHES, NULLS, tick_of
from streamcover.layouts.jobs.columns import (
    ability_columns,
    check_jobs_are_not_merged,
    is_index,
    job_column,
    worker_columns,
)
from streamcover.layouts.jobs.headings import is_numbered, is_plural
from streamcover.layouts.jobs.lists import split_lists
from streamcover.layouts.jobs.sheet import Column, Job, Sheet
from streamcover.layouts.jobs.signs import has_ticks
from streamcover.text import quoted

_FRACTION = re.compile(r"\d+\.\d+")
_NOBODY = frozenset({*NULLS, *DASHES, "None", "none", "TBD", "tbd"})
_ANYBODY = frozenset({"*", "all", "any", "anyone", "anybody", "everyone", "everybody", "alle"})


def read_named(sheet: Sheet) -> dict[str, Job]:
    """Return each job by its name. `columns.py` decides which column holds what."""
    free = [c for c in sheet.columns if c.distinct and c.place != sheet.demand]
    if not sheet.rows:
        return {}
    if len(free) < 2:
        raise sheet.unclear("a row needs a job and its workers, and there is only one column")
    if sheet.workers is None and has_ticks(sheet.names, [cells for _, cells in sheet.rows]):
        raise sheet.unclear(f"the cells are ticks, and not workers; {sheet.advice.incidence}")
    job = job_column(sheet, free)
    rest = [c for c in free if c is not job and not (c.place < job.place and is_index(c))]
    workers = worker_columns(sheet, job, rest)
    _check_long_rows(sheet, workers)
    unread = [column for column in rest if column not in workers]
    if workers[0].place < job.place and (is_plural(job.name) or is_numbered(job.name)):
        return _read_by_worker(sheet, workers[0], [job, *(c for c in unread if c.role == "job")])
    if workers[0].place < job.place and sheet.job is None and sheet.workers is None:
        message = f"as the header says, the jobs are in {job}, and the workers in {workers[0]}"
        sheet.messages.note("by worker", sheet.header_line, message)
    check_jobs_are_not_merged(sheet, job, unread)
    is_one_row_each = len(job.distinct) == len(job.cells)
    ids = _ids(sheet, workers, expected=is_one_row_each and len(workers) == 1)
    is_long = len(workers) == 1 and all(len(each) < 2 for each in ids.values())
    names = _filled_down(sheet, job, allowed=is_long)
    ability = ability_columns(sheet, names, workers, unread)
    sheet.leave_out([column for column in unread if column not in ability])
    jobs: dict[str, Job] = {}
    for row, name in enumerate(names):
        is_able = all(tick_of(column.cells[row]) is not False for column in ability)
        listed = [worker for column in workers for worker in ids[column.cells[row]]]
        sheet.add(jobs, row, name, listed if is_able else [])
    if len(jobs) > 1 and is_long and is_one_row_each and not sheet.literal:
        message = f"each job has one worker only, such as {quoted(workers[0].cells[0])}. "
        message += "If a cell lists several, put commas between them"
        sheet.messages.note("no choice", sheet.lines[0], message)
    return sheet.checked(jobs)


def _read_by_worker(sheet: Sheet, worker: Column, lists: list[Column]) -> dict[str, Job]:
    """Read a table in which each row starts with a worker, and lists the jobs that it can take."""
    message = f"as the header says, {worker} is read as a worker, and {lists[0]} as its jobs"
    sheet.messages.note("by worker", sheet.header_line, message)
    used = (worker, *lists)
    sheet.leave_out(
        [c for c in sheet.columns if c not in used and c.place != sheet.demand and not is_index(c)]
    )
    ids = _ids(sheet, lists, expected=worker.is_unique and len(lists) == 1)
    jobs: dict[str, Job] = {}
    for row, name in enumerate(_filled_down(sheet, worker, allowed=True)):
        for job in (job for column in lists for job in ids[column.cells[row]]):
            sheet.add(jobs, row, job, [name])
    return sheet.checked(jobs)


def _check_long_rows(sheet: Sheet, workers: list[Column]) -> None:
    """Refuse a row that is too long: a list without quotes has pushed its cells to the right."""
    width = len(sheet.names)
    if not width or width - 1 in (column.place for column in workers):
        return
    for line, cells in sheet.rows:
        if len(cells) > width and sheet.workers is None:
            message = f"this row has {len(cells)} columns, where the header has {width}"
            raise sheet.messages.error(line, f"{message}; put quotes around a list in a cell")


def _ids(sheet: Sheet, columns: list[Column], *, expected: bool) -> dict[str, list[str]]:
    """The ids that each distinct cell of the columns stands for."""
    places: dict[str, tuple[int, str]] = {}
    for column in columns:
        where = str(column)
        for line, cell in zip(sheet.lines, column.cells, strict=True):
            places.setdefault(cell, (line, where))
    if sheet.literal:
        lists = {cell: [cell] if cell else [] for cell in places}
    else:
        lists = split_lists((cell for cell in places if cell not in _NOBODY), expected=expected)
    _note_split_names(sheet, lists)
    ids = {}
    for cell, (line, where) in places.items():
        parts = lists.get(cell, [cell])
        kept = [part for part in parts if sheet.literal or _is_somebody(sheet, line, part)]
        ids[cell] = [sheet.read_id(line, part, where) for part in kept]
    if not sheet.literal:
        _check_fractions(sheet, ids, places)
    return ids


def _note_split_names(sheet: Sheet, lists: dict[str, list[str]]) -> None:
    """Note that cells such as `Lee, Ann` were split, if every one of them could be one name."""
    pairs = [ids for cell, ids in lists.items() if len(ids) == 2 and ", " in cell]
    keep_their_places = {ids[0] for ids in pairs}.isdisjoint(ids[1] for ids in pairs)
    if len(pairs) == len(lists.keys() - {""}) > 1 and keep_their_places:
        message = f"{quoted(', '.join(pairs[0]))} is read as two names, and so is each cell like it"
        sheet.messages.note("two names", sheet.lines[0], message)


def _check_fractions(
    sheet: Sheet, ids: dict[str, list[str]], places: dict[str, tuple[int, str]]
) -> None:
    """Refuse a fraction among whole ids. With a decimal comma, spreadsheets read `1,2` as 1.2."""
    fractions = [cell for cell, each in ids.items() if each == [cell] and _FRACTION.fullmatch(cell)]
    others = [text for cell in ids.keys() - fractions for text in ids[cell]]
    if fractions and others and all(map(str.isdigit, others)):
        line, where = places[fractions[0]]
        message = f"{where} has the fraction {fractions[0]} among whole numbers; if it was typed "
        raise sheet.messages.error(line, message + "as a list, put a semicolon between the ids")


def _is_somebody(sheet: Sheet, line: int, text: str) -> bool:
    """Whether the text is an id, unlike `none`. A word such as `anyone` is refused."""
    if text.lower() in _ANYBODY:
        message = f"{quoted(text)} would be read as one name; list everyone it stands for"
        raise sheet.messages.error(line, message)
    if text in _NOBODY:
        sheet.messages.note("nobody", line, f"{quoted(text)} is read as an empty cell")
    elif "," in text or " and " in text:
        message = f"{quoted(text)} is read as one name; if it is a list, put semicolons in it"
        sheet.messages.note("one name", line, message)
    return text not in _NOBODY


def _filled_down(sheet: Sheet, column: Column, *, allowed: bool) -> list[str]:
    """The id in each row. If `allowed`, an empty cell repeats the one above, as merged cells do."""
    names: list[str] = []
    where = str(column)
    for line, cell in zip(sheet.lines, column.cells, strict=True):
        if cell:
            names.append(sheet.read_id(line, cell, where))
        elif names and allowed:
            message = f"{where} is empty, so this row and any like it continue the row above"
            sheet.messages.note("filled", line, message)
            names.append(names[-1])
        else:
            raise sheet.messages.error(line, f"{where} has no id")
    return names
