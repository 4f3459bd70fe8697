"""Recognises a table of jobs that was not given as one.

Read as a graph, such a table makes a vertex of each job, or of each tick, and the cheapest cover
then buys those. There are three signs of it: the header names jobs and workers, the cells are
ticks, or the ids that start the rows are found nowhere else in them.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from streamcover.layouts.cells import Cells, is_number, tick_of
from streamcover.layouts.jobs.headings import (
    is_header,
    is_numbered,
    names_jobs,
    names_rows,
    role_of,
)
from streamcover.layouts.jobs.lists import rough_ids
from streamcover.layouts.names import named_endpoints

JobFormat = Literal["jobs", "incidence"]


class Sign(NamedTuple):
    format: JobFormat
    reason: str
    is_sure: bool
    """Whether the header names the jobs. Otherwise the table could still be a bipartite graph."""


def sign_of_jobs(names: Sequence[str], rows: list[Cells]) -> Sign | None:
    """Return the sign that a table holds jobs, if it has one.

    `rows` are its first rows, and `names` is its header, or is empty if none was found.
    """
    if not rows or named_endpoints(names):
        return None
    if not names and is_header(rows[0]) and rows[1:]:
        names, rows = rows[0], rows[1:]
    while names and names_rows(names[0]) and names[2:] and _numbers_rows(rows):
        names, rows = names[1:], [cells[1:] for cells in rows]
    has_jobs = any(names_jobs(name) and not is_numbered(name) for name in names)
    roles = [role_of(name) for name in names]
    if has_ticks(names, rows):
        is_sure = has_jobs and not _has_figures(rows)
        return Sign("incidence", "the cells look like ticks", is_sure)
    if ("worker" in roles or "choice" in roles) and (has_jobs or "work" in roles):
        return Sign("jobs", "the header names jobs and workers", has_jobs)
    if _has_two_sides(rows):
        return Sign("jobs", "the ids that start the rows are found nowhere else in them", False)
    return None


def _numbers_rows(rows: list[Cells]) -> bool:
    """Whether the first column may be row numbers: it has numbers, and the second is not ticks."""
    seconds = (cell for cells in rows for cell in cells[1:2])
    return all(cells and is_number(cells[0]) for cells in rows) and None in map(tick_of, seconds)


def has_ticks(names: Sequence[str], rows: list[Cells]) -> bool:
    """Whether the rows start with labels, and most other columns hold only ticks.

    With no `names`, the first row is skipped, since it may be a header that was not recognised.
    """
    body = [cells for cells in rows[not names :] if cells]
    width = max(len(names), *map(len, body), 0)
    if width < 3 or not body or 2 * len({cells[0] for cells in body}) <= len(body):
        return False
    columns = [{c[place] if place < len(c) else "" for c in body} for place in range(1, width)]
    cells = set[str]().union(*columns)
    ticks = [set(map(tick_of, column)) for column in columns]
    if names and names_jobs(names[0]) and not any(role_of(n) or is_numbered(n) for n in names[1:]):
        # The headings after `job` look like workers' names. Columns of numbers with gaps in them
        # then count as ticks too.
        is_figures = all(is_number(cell) or tick_of(cell) is not None for cell in cells)
        if is_figures and len(names) == width and sum(False in each for each in ticks) > 1:
            return True
    ticked = [each for each in ticks if None not in each]
    if len(ticked) < 2 or 2 * len(ticked) <= len(ticks):
        return False
    # Workers can have the ids 0 and 1, but no row would name one of them twice.
    twice = any(len(filled := [*filter(None, c[1:])]) > len(set(filled)) for c in body)
    is_marked = any(tick_of(cell) and not is_number(cell) for cell in cells)
    is_mixed = {True, False} <= set[bool | None]().union(*ticked)
    return (is_mixed and (twice or is_marked)) or (twice and is_marked)


def _has_figures(rows: list[Cells]) -> bool:
    """Whether most of the cells that say yes are numbers other than 1, which may mean anything."""
    ticks = [tick_of(cell) for cells in rows for cell in cells[1:]]
    return ticks.count(None) > ticks.count(True)


def _has_two_sides(rows: list[Cells]) -> bool:
    """Whether no id is both at the start of a row and later in one, and the later ones recur."""
    rows = [cells for cells in rows if len(cells) > 1]
    firsts = {cells[0] for cells in rows}
    # Numbers after a name are weights, which recur in any table.
    later = [rough_ids(c for c in row[1:] if is_number(row[1]) or not is_number(c)) for row in rows]
    distinct = set[str]().union(*later)
    recur = 1 < len(distinct) < sum(map(len, later))
    return len(rows) > 3 and len(firsts) > 1 and recur and firsts.isdisjoint(distinct)
