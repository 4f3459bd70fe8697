"""Looks for signs that the two columns which were guessed to be the endpoints are not.

Almost any table can be read as an edge list, so a wrong guess would give a cover with no error.
`find_misreading` therefore asks whether the table reads better as one of these:

- a list of vertices, if it has only the two columns;
- a matrix;
- an edge list on its side, with a column for each edge;
- an edge list whose endpoints are in other columns;
- a list of sets or of neighbours, with ids in more than two columns.

An odd column alone is seldom enough. A path, a star or a tree with weights also has a column that
counts up or has few values, and must be accepted. Such a sign counts only if there is an
*alternative*, which is an unused column that would make a better endpoint.
"""

from typing import NamedTuple

from streamcover.files.tables.columns import ColumnSample, is_binary, is_matrix_cell, is_zero
from streamcover.files.tables.table import Table
from streamcover.layouts.cells import Cells, value_of
from streamcover.wire.fields import OP_WORDS

_MAX_ALTERNATIVES = 20


class Misreading(NamedTuple):
    """What looks wrong, and what the user can do about it. Both are parts of a message."""

    problem: str
    remedy: str


def find_misreading(
    table: Table, rows: list[Cells], ends: tuple[int, int], unused: list[int]
) -> Misreading | None:
    """Return the first sign that the columns `ends` are not the endpoints, if there is one."""
    source, target = (ColumnSample(rows, place) for place in sorted(ends))
    spare = [c for place in unused[:_MAX_ALTERNATIVES] if (c := ColumnSample(rows, place)).distinct]
    if not spare:
        return _vertex_list(source, target)
    return (
        _matrix(rows, source, target, table.width)
        or _sideways(rows, source.place, table.width)
        or _wrong_column(table, source, target, spare)
        or _wrong_column(table, target, source, spare)
        or _more_ids(table, source, target, spare)
    )


def _vertex_list(source: ColumnSample, target: ColumnSample) -> Misreading | None:
    """Recognise two columns that give each vertex a number or a weight."""
    if len(source.values) < 4:
        return None
    remedy = "If this lists vertices, give the file of edges instead."
    if source.numbers_rows and target.is_text and target.is_unique:
        return Misreading("the rows only number some names, and no two edges would meet", remedy)
    if target.is_numeric and not target.is_whole and (source.is_whole or source.is_text):
        return Misreading("the second endpoint holds fractions, as weights do", remedy)
    return None


def _matrix(
    rows: list[Cells], source: ColumnSample, target: ColumnSample, width: int
) -> Misreading | None:
    """Recognise a matrix by its zero diagonal, its symmetry, its many zeros or its 0s and 1s."""
    if not all(map(is_matrix_cell, rows[0][source.place + 1 :])):
        # The first row has labels, and was not recognised as a header.
        rows = rows[1:]
    start = source.place + ColumnSample(rows, source.place).is_text
    body = [(cells + [""] * (width - len(cells)))[start:] for cells in rows[:200]]
    cells = [cell for row in body for cell in row]
    if len(rows) < 3 or width - start < 3 or not all(map(is_matrix_cell, cells)):
        return None
    square = len(rows) == width - start and all(
        value_of(row[j]) == value_of(body[j][i]) for i, row in enumerate(body) for j in range(i)
    )
    hollow = len(rows) == width - start and all(is_zero(row[i]) for i, row in enumerate(body))
    first = [cell for row in body for cell in row[:2]]
    sparse = all(2 * sum(map(is_zero, part)) > len(part) for part in (cells, first))
    if not (hollow or sparse or all(map(is_binary, cells)) or (square and not source.counts)):
        return None
    remedy = "If it is an adjacency matrix, give --format matrix. If it has jobs in its rows and "
    return Misreading(
        "this looks like a matrix", f"{remedy}workers in its columns, --format incidence."
    )


def _sideways(rows: list[Cells], start: int, width: int) -> Misreading | None:
    """Recognise a row of sources over a row of targets, and perhaps a row of weights."""
    if len(rows) not in (2, 3) or width - start < 4 or any(len(row) < width for row in rows):
        return None
    upper, lower = (ColumnSample([[cell] for cell in row[start:]], 0) for row in rows[:2])
    both = ColumnSample([[cell] for row in rows[:2] for cell in row[start + 1 :]], 0)
    if not (both.is_whole or not both.numbers):
        return None
    if any(ColumnSample(rows, place).has_times for place in range(start, width)):
        return None
    if width - start == 4 and (len(rows) == 3 or upper.shared(lower) < 2):
        return None
    remedy = "If each column is an edge, transpose the table. If each row is, give --format sets."
    return Misreading(f"the table has {len(rows)} rows and {width} columns", remedy)


def _wrong_column(
    table: Table, suspect: ColumnSample, other: ColumnSample, spare: list[ColumnSample]
) -> Misreading | None:
    """Check whether `suspect` is wrongly taken for the endpoint that goes with `other`."""
    alike = (c for c in spare if (c.is_text, c.is_whole) == (other.is_text, other.is_whole))
    alternatives = [c for c in alike if len(c.distinct) > 1 and c.has_times == other.has_times]
    alternative = max(alternatives, key=other.likeness, default=None)
    sign = _plain_sign(suspect, other) or (
        alternative and _sign_by_alternative(suspect, other, alternative)
    )
    if not sign:
        return None
    remedy = "Name the endpoints with --source-column and --target-column."
    better = spare[:2] if other.has_times else [other, alternative] if alternative else []
    if len(better) == 2:
        a, b = sorted(column.place + 1 for column in better)
        remedy = f"If the endpoints are columns {a} and {b}, give "
        remedy += f"--source-column {a} --target-column {b}."
    return Misreading(f"{table.label(suspect.place)} {sign}", remedy)


def _plain_sign(suspect: ColumnSample, other: ColumnSample) -> str | None:
    """Say why `suspect` cannot hold ids, if that is clear without an alternative."""
    apart = not suspect.shared(other)
    if apart and (suspect.has_dates or (suspect.has_times and not other.has_times)):
        return "holds times"
    if apart and all(str(value).lower() in OP_WORDS for value in suspect.distinct):
        return "says insert or delete"
    if suspect.is_numeric and not suspect.is_whole and (other.is_whole or other.is_text):
        return "holds fractions, as weights do"
    return None


def _sign_by_alternative(
    suspect: ColumnSample, other: ColumnSample, alternative: ColumnSample
) -> str | None:
    """Say why `alternative` would be a better endpoint than `suspect`, if it would."""
    if _only_counts(suspect, other, alternative):
        return "only counts up, as row numbers do"
    if _is_category(suspect, other, alternative):
        return "has only a few values, as types and signs do"
    if _shares_no_id(suspect, other, alternative):
        return f"shares no id with the other endpoint, as column {alternative.place + 1} does"
    return None


def _only_counts(suspect: ColumnSample, other: ColumnSample, alternative: ColumnSample) -> bool:
    """Whether `suspect` seems to number the rows, and is not one end of a path or a tree."""
    if suspect.place > other.place:
        return False
    if suspect.is_serial:
        return not suspect.shared(other) and not alternative.has_few_values
    rows = len(suspect.values)
    if not suspect.rises and suspect.is_whole and suspect.is_unique and rows > 5:
        # These may be row numbers from before the table was sorted.
        return min(suspect.numbers) in (0, 1) and max(suspect.numbers) <= rows
    if not suspect.rises or rows < (3 if suspect.counts else 6):
        return False
    is_path = other.follows(suspect) and not alternative.counts
    # Row numbers start at 0 or 1. In a tree, each vertex after the first names an earlier one.
    is_tree = (
        suspect.numbers[0] > 1
        and other.is_whole
        and len(other.distinct - suspect.distinct) == 1
        and all(a < b for a, b in zip(other.numbers, suspect.numbers, strict=False))
    )
    return not (is_path or is_tree)


def _is_category(suspect: ColumnSample, other: ColumnSample, alternative: ColumnSample) -> bool:
    """Whether `suspect` has only a few values, as a type has, while `alternative` has many."""
    if not suspect.has_few_values or alternative.has_few_values:
        return False
    between = other.place < suspect.place < alternative.place and suspect.is_text
    if between or suspect.is_text != other.is_text:
        return True
    close = (
        other.shared(alternative) > 1
        and other.likeness(alternative) >= 0.1
        and not other.has_few_values
    )
    return _gives_repeats(suspect, other) and (close or not suspect.shared(other))


def _shares_no_id(suspect: ColumnSample, other: ColumnSample, alternative: ColumnSample) -> bool:
    """Whether `suspect` shares no id with the other endpoint, while `alternative` does."""
    if suspect.shared(other):
        return False
    if other.is_text:
        return other.shared(alternative) > 0
    # In a bipartite graph the two sides share no id, and a weight may equal an id by chance. So
    # numbers need more evidence than text does.
    odd = len(suspect.values) > 3 and (suspect.is_unique or _gives_repeats(suspect, other))
    close = (
        other.shared(alternative) > 1
        and other.likeness(alternative) >= 0.25
        and not alternative.has_few_values
    )
    return odd and close and suspect.place < other.place


def _gives_repeats(first: ColumnSample, second: ColumnSample) -> bool:
    """Whether the columns would give repeated edges or self-loops.

    That tells a column of types from the hubs of a real graph, which meet each neighbour once.
    """
    pairs = list(zip(first.values, second.values, strict=True))
    return len(set(pairs)) < len(pairs) or any(a == b for a, b in pairs)


def _more_ids(
    table: Table, source: ColumnSample, target: ColumnSample, spare: list[ColumnSample]
) -> Misreading | None:
    """Recognise a third column of ids.

    A weight may well equal an id, so numbers count only if the rows have different lengths.
    """
    ids, extra = source.distinct | target.distinct, spare[0]
    uneven = "" in extra.values and not table.names and extra.is_whole == source.is_whole
    known = len(extra.distinct & ids)
    if (uneven and known) or (extra.is_text and 2 * known >= len(extra.distinct)):
        remedy = "If each row is one edge, give --format sets. If it is a vertex and its neighbours"
        return Misreading(
            f"{table.label(extra.place)} holds ids too", f"{remedy}, --format adjlist."
        )
    return None
