"""Signs that two columns which nothing names are not a graph's endpoints.

Each sign needs something else that the table could mean. A path, a star or a tree with weights has
a column that counts up or has few values too, and must pass.
"""

from typing import NamedTuple

from streamcover.files.tables.columns import Column, is_binary, is_matrix_cell, is_zero
from streamcover.files.tables.table import Table
from streamcover.layouts.cells import Cells, value_of
from streamcover.wire.fields import OP_WORDS

_MAX_RIVALS = 20


class Doubt(NamedTuple):
    problem: str
    remedy: str


def find_doubt(
    table: Table, rows: list[Cells], ends: tuple[int, int], unused: list[int]
) -> Doubt | None:
    source, target = (Column(rows, place) for place in sorted(ends))
    spare = [c for place in unused[:_MAX_RIVALS] if (c := Column(rows, place)).distinct]
    if not spare:
        return _vertex_list(source, target)
    return (
        _matrix(rows, source, target, table.width)
        or _sideways(rows, source.place, table.width)
        or _wrong_column(table, source, target, spare)
        or _wrong_column(table, target, source, spare)
        or _more_ids(table, source, target, spare)
    )


def _vertex_list(source: Column, target: Column) -> Doubt | None:
    if len(source.values) < 4:
        return None
    remedy = "If this lists vertices, give the file of edges instead."
    if source.numbers_rows and target.is_text and target.is_unique:
        return Doubt("the rows only number some names, and no two edges would meet", remedy)
    if target.is_numeric and not target.is_whole and (source.is_whole or source.is_text):
        return Doubt("the second endpoint holds fractions, as weights do", remedy)
    return None


def _matrix(rows: list[Cells], source: Column, target: Column, width: int) -> Doubt | None:
    if not all(map(is_matrix_cell, rows[0][source.place + 1 :])):
        rows = rows[1:]  # Labels that were not taken for a header.
    start = source.place + Column(rows, source.place).is_text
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
    return Doubt("this looks like a matrix", f"{remedy}workers in its columns, --format incidence.")


def _sideways(rows: list[Cells], start: int, width: int) -> Doubt | None:
    """A row of sources over a row of targets, and perhaps one of weights."""
    if len(rows) not in (2, 3) or width - start < 4 or any(len(row) < width for row in rows):
        return None
    upper, lower = (Column([[cell] for cell in row[start:]], 0) for row in rows[:2])
    both = Column([[cell] for row in rows[:2] for cell in row[start + 1 :]], 0)
    if not (both.is_whole or not both.numbers):
        return None
    if any(Column(rows, place).has_times for place in range(start, width)):
        return None
    if width - start == 4 and (len(rows) == 3 or upper.shared(lower) < 2):
        return None
    remedy = "If each column is an edge, transpose the table. If each row is, give --format sets."
    return Doubt(f"the table has {len(rows)} rows and {width} columns", remedy)


def _wrong_column(
    table: Table, suspect: Column, other: Column, spare: list[Column]
) -> Doubt | None:
    """A rival is an unused column that could be the endpoint in the suspect's place."""
    alike = (c for c in spare if (c.is_text, c.is_whole) == (other.is_text, other.is_whole))
    rivals = [c for c in alike if len(c.distinct) > 1 and c.has_times == other.has_times]
    rival = max(rivals, key=other.likeness, default=None)
    sign = _plain_sign(suspect, other) or (rival and _sign_by_rival(suspect, other, rival))
    if not sign:
        return None
    remedy = "Name the endpoints with --source-column and --target-column."
    better = spare[:2] if other.has_times else [other, rival] if rival else []
    if len(better) == 2:
        a, b = sorted(column.place + 1 for column in better)
        remedy = f"If the endpoints are columns {a} and {b}, give "
        remedy += f"--source-column {a} --target-column {b}."
    return Doubt(f"{table.label(suspect.place)} {sign}", remedy)


def _plain_sign(suspect: Column, other: Column) -> str | None:
    apart = not suspect.shared(other)
    if apart and (suspect.has_dates or (suspect.has_times and not other.has_times)):
        return "holds times"
    if apart and all(str(value).lower() in OP_WORDS for value in suspect.distinct):
        return "says insert or delete"
    if suspect.is_numeric and not suspect.is_whole and (other.is_whole or other.is_text):
        return "holds fractions, as weights do"
    return None


def _sign_by_rival(suspect: Column, other: Column, rival: Column) -> str | None:
    if _only_counts(suspect, other, rival):
        return "only counts up, as row numbers do"
    if _is_category(suspect, other, rival):
        return "has only a few values, as types and signs do"
    if _is_stranger(suspect, other, rival):
        return f"shares no id with the other endpoint, as column {rival.place + 1} does"
    return None


def _only_counts(suspect: Column, other: Column, rival: Column) -> bool:
    if suspect.place > other.place:
        return False
    if suspect.is_serial:
        return not suspect.shared(other) and not rival.has_few_values
    rows = len(suspect.values)
    if not suspect.rises and suspect.is_whole and suspect.is_unique and rows > 5:
        return min(suspect.numbers) in (0, 1) and max(suspect.numbers) <= rows  # Sorted anew.
    if not suspect.rises or rows < (3 if suspect.counts else 6):
        return False
    is_path = other.follows(suspect) and not rival.counts
    # Row numbers start at 0 or 1. In a tree, each vertex after the first names an earlier one.
    is_tree = (
        suspect.numbers[0] > 1
        and other.is_whole
        and len(other.distinct - suspect.distinct) == 1
        and all(a < b for a, b in zip(other.numbers, suspect.numbers, strict=False))
    )
    return not (is_path or is_tree)


def _is_category(suspect: Column, other: Column, rival: Column) -> bool:
    if not suspect.has_few_values or rival.has_few_values:
        return False
    between = other.place < suspect.place < rival.place and suspect.is_text
    if between or suspect.is_text != other.is_text:
        return True
    close = other.shared(rival) > 1 and other.likeness(rival) >= 0.1 and not other.has_few_values
    return _collapses(suspect, other) and (close or not suspect.shared(other))


def _is_stranger(suspect: Column, other: Column, rival: Column) -> bool:
    if suspect.shared(other):
        return False
    if other.is_text:
        return other.shared(rival) > 0
    # Weights can equal the ids of one side of a graph, so it takes more than that.
    odd = len(suspect.values) > 3 and (suspect.is_unique or _collapses(suspect, other))
    close = other.shared(rival) > 1 and other.likeness(rival) >= 0.25 and not rival.has_few_values
    return odd and close and suspect.place < other.place


def _collapses(first: Column, second: Column) -> bool:
    """Whether the columns would give repeats or self-loops. A hub meets each neighbour once."""
    pairs = list(zip(first.values, second.values, strict=True))
    return len(set(pairs)) < len(pairs) or any(a == b for a, b in pairs)


def _more_ids(table: Table, source: Column, target: Column, spare: list[Column]) -> Doubt | None:
    """Numbers count only in rows of uneven length, since a weight may well equal an id."""
    ids, extra = source.distinct | target.distinct, spare[0]
    uneven = "" in extra.values and not table.names and extra.is_whole == source.is_whole
    known = len(extra.distinct & ids)
    if (uneven and known) or (extra.is_text and 2 * known >= len(extra.distinct)):
        remedy = "If each row is one edge, give --format sets. If it is a vertex and its neighbours"
        return Doubt(f"{table.label(extra.place)} holds ids too", f"{remedy}, --format adjlist.")
    return None
