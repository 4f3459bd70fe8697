"""Decides what to do when a table that is being read as a graph seems to hold jobs."""

from streamcover.files.options import FileOptions
from streamcover.files.report import SHOWN_ROWS, Report
from streamcover.files.tables.table import Table
from streamcover.layouts.cells import Row
from streamcover.layouts.jobs.lists import rough_ids
from streamcover.layouts.jobs.signs import JobFormat, Sign, sign_of_jobs

_MEANINGS = {
    "jobs": "each row is a job and those who can take it",
    "incidence": "each row is a job and each column a worker",
}


def advice(sign: Sign) -> str:
    return f"If {_MEANINGS[sign.format]}, give --format {sign.format}"


def jobs_in_edge_list(
    table: Table, options: FileOptions, listed: set[str], *, may_switch: bool
) -> JobFormat | None:
    """Return the format to switch to, if the header says that the table holds jobs.

    A weaker sign gets a note. It is an error instead if the cells are ticks, or if the vertex table
    has ids from the second column and none from the first. `listed` has the vertex table's cells.
    """
    sign = None if options.job_column == "none" else sign_of_jobs(table.names, table.sample)
    if sign is None:
        return None
    report = table.report
    if sign.is_sure and may_switch and table.names:
        message = f"{sign.reason}, so this is read as with --format {sign.format}"
        report.note("jobs", table.line, f"{message}; --format edges reads it as a graph")
        return sign.format
    firsts = {cells[0] for cells in table.sample}
    seconds = rough_ids(cell for cells in table.sample for cell in cells[1:2])
    if sign.format == "incidence":
        problem = "this looks like a matrix of ticks"
        remedy = f"{advice(sign)}. If it is an adjacency matrix, give --format matrix."
    elif listed.isdisjoint(firsts) and not listed.isdisjoint(seconds):
        problem = f"{sign.reason}, and the vertex table has none of {table.label(0)}"
        remedy = f"{advice(sign)}."
    else:
        problem = remedy = ""
    if problem and not (options.source_column and options.target_column):
        rows = enumerate((cells[:2] for cells in table.sample), table.line + bool(table.names))
        remedy += " If each row is one edge, give --source-column and --target-column."
        raise report.error_with_rows(table.line, problem, list(rows)[:SHOWN_ROWS], remedy)
    if sign.is_sure or not (options.source_column and options.target_column):
        report.note("jobs", table.line, f"{sign.reason}. {advice(sign)}")
    return None


def check_lists(rows: list[Row], options: FileOptions, report: Report, *, are_sets: bool) -> None:
    """Check whether the first `rows` of an adjacency list or a list of sets are really jobs.

    If each set starts with a job's name, the cover would buy those names as vertices, so that is an
    error. An adjacency list of a bipartite graph looks the same and is read correctly, so it only
    gets a note.
    """
    table = [cells for _, cells in rows]
    names, body = (table[0], table[1:]) if options.header and table else ([], table)
    sign = None if options.job_column == "none" else sign_of_jobs(names, body)
    if sign is None:
        return
    is_labelled = are_sets and len({cells[0] for cells in body}) == len(body)
    if sign.is_sure or sign.format == "incidence" or is_labelled:
        remedy = f"{advice(sign)}. If every cell is a vertex, give --job-column none."
        shown = rows[bool(names) :][:SHOWN_ROWS]
        raise report.error_with_rows(rows[0][0], sign.reason, shown, remedy)
    report.note("jobs", rows[0][0], f"{sign.reason}. {advice(sign)}")
