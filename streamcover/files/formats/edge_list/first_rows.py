"""Stops where the first rows of an edge list look wrong, and shows how they would be read."""

from collections.abc import Iterator
from itertools import islice

from streamcover.files.formats.edge_list.misreadings import find_misreading
from streamcover.files.options import SPACE
from streamcover.files.report import SHOWN_ROWS
from streamcover.files.tables.columns import ColumnSample
from streamcover.files.tables.table import Table
from streamcover.layouts.cells import Row, is_number, tick_of, value_of

_ROWS_BEFORE_STOPPING = 100_000
"""The first rows of a sorted file can look wrong, so this many more are checked before an error."""
_CELLS_BEFORE_STOPPING = 1_000_000
_DASH_CHARACTERS = frozenset("-=+:| \u2500\u253c")


def check_dashes(table: Table, first: list[Row], shown: list[Row]) -> None:
    """Refuse a row of dashes, which Markdown and database shells draw under the header."""
    for place, (line, cells) in enumerate(first):
        if any(len(cell) > 2 for cell in cells) and _DASH_CHARACTERS.issuperset("".join(cells)):
            under_header = place <= (not table.names) and not first[0][1][0].isdigit()
            remedy = f"If no edge is above it, give --skip-lines {line}." * under_header
            problem = "this is a row of dashes"
            raise table.report.error_with_rows(
                line, problem, shown[:SHOWN_ROWS], remedy or "Remove the row."
            )


def check_guess(
    table: Table,
    first: list[Row],
    rest: Iterator[Row],
    ends: tuple[int, int],
    unused: list[int],
    shown: list[Row],
) -> None:
    """Raise an error if the guessed endpoints look wrong, even after a look at many more rows.

    The rows that are taken from `rest` for that second look are added to `first`.
    """
    if any(table.is_ragged(cells) for _, cells in first):
        return
    if find_misreading(table, [cells for _, cells in first], ends, unused) is None:
        return
    first += islice(rest, min(_ROWS_BEFORE_STOPPING, _CELLS_BEFORE_STOPPING // table.width))
    if misreading := find_misreading(table, [cells for _, cells in first], ends, unused):
        confirm = f"--source-column {ends[0] + 1} --target-column {ends[1] + 1}"
        remedy = f"{misreading.remedy} If each row is only the edge shown, give {confirm}."
        raise table.report.error_with_rows(
            table.line, misreading.problem, shown[:SHOWN_ROWS], remedy
        )


def check_zeros(table: Table, ends: tuple[int, int], unused: list[int], shown: list[Row]) -> None:
    """Refuse a table that lists nearly every pair of vertices, and says 0 or no of many.

    It is probably a matrix with a row for each cell, and those rows are not edges.
    """
    if not unused:
        return
    source, target = (ColumnSample(table.sample, place) for place in ends)
    pairs = list(zip(source.values, target.values, strict=True))
    # Each pair may be listed in both directions, or in one.
    vertices = len(source.distinct | target.distinct)
    possible = min(len(source.distinct) * (len(target.distinct) - 1), vertices * (vertices - 1) / 2)
    if len(set(pairs)) < 0.75 * possible or source.shared(target) < 2 or len(pairs) <= 8:
        return
    for place in unused:
        cells = [row[place] if place < len(row) else "" for row in table.sample]
        is_ticked = all(tick_of(cell) is not None for cell in cells) and any(map(tick_of, cells))
        is_weight = len(unused) == 1 and all(map(is_number, cells))
        zeros = sum(tick_of(c) is False and u != v for (u, v), c in zip(pairs, cells, strict=True))
        if (is_ticked or is_weight) and 4 * zeros >= len(pairs):
            problem = f"nearly every pair is listed, and {table.label(place)} is often 0 or no"
            remedy = (
                "Leave out the rows that are not edges, or give --demand-column none if all are."
            )
            raise table.report.error_with_rows(table.line, problem, shown[:SHOWN_ROWS], remedy)


def check_edge_ids(table: Table, first: list[Row], place: int, shown: list[Row]) -> None:
    """Check a column that was taken for the edges' ids because of its name.

    A row replaces an earlier one with the same id, so a column that holds something else would lose
    edges. A few repeats get a note, and many are an error.
    """
    ends: dict[str, set[str]] = {}
    replacing = [
        line
        for (line, cells), (_, ids) in zip(first, shown, strict=True)
        if any(cells[place : place + 1]) and ends.setdefault(cells[place], {*ids}) != {*ids}
    ]
    if not replacing:
        return
    problem = f"{table.label(place)} repeats an id, so this row replaces an earlier edge"
    remedy = f"Give --id-column none if each row is an edge, or --id-column {place + 1} if not."
    if 2 * len(replacing) >= len(first):
        raise table.report.error_with_rows(replacing[0], problem, shown[:SHOWN_ROWS], remedy)
    table.report.note("replaced", replacing[0], f"{problem}. {remedy}")


def check_first_row(table: Table, rows: int, *, sure: bool) -> None:
    """Check whether a first row of numbers is really an edge.

    It could also be the counts of vertices and edges, or the names 0, 1, 2 that pandas gives to
    columns. `rows` is the file's number of rows, and `sure` says that the user gave `--format
    edges`.
    """
    first, rest = table.sample[0], table.sample[1:]
    if table.names or not rest or not all(cell.isdecimal() for cell in first):
        return
    ids = {value_of(cell) for cells in rest for cell in cells[:2]}
    if table.delimiter != SPACE and first == [*map(str, range(len(first)))] and 0 not in ids:
        if len(first) > 2:
            remedy = "Give --header if it numbers the columns, or --no-header if it is an edge."
            shown = [(table.line, first[:2])]
            raise table.report.error_with_rows(table.line, "this may be a header", shown, remedy)
        message = "this is read as an edge; if it numbers the columns, give --header"
        table.report.note("header", table.line, message)
    if len(first) != 2 or str(rows - 1) not in first:
        return
    vertices = float(first[0] if first[1] == str(rows - 1) else first[1])
    highest = max((value for value in ids if isinstance(value, float)), default=0)
    if len(ids) > vertices:
        return
    problem = "this could be an edge, or the counts of vertices and edges"
    remedy = f"Give --skip-lines {table.line} for counts, or --no-header for an edge."
    if not sure and rows > 3 and highest <= vertices:
        shown = list(enumerate((cells[:2] for cells in table.sample[:1]), table.line))
        raise table.report.error_with_rows(table.line, problem, shown, remedy)
    if first[1] == str(rows - 1):
        message = "this is read as an edge; if it counts vertices and edges, give --skip-lines"
        table.report.note("counts", table.line, f"{message} {table.line}")
