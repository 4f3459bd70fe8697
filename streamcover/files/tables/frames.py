"""Recognises the headers that pandas and R write, which have no known names in them.

Such a header has an empty or missing cell over the row names, or numbers for names, or the labels
of a matrix.
"""

import re
from collections.abc import Callable

from streamcover.files.tables.cells import usual_width
from streamcover.files.tables.columns import ColumnSample, is_binary, is_matrix_cell, is_zero
from streamcover.layouts.cells import Cells, Row, is_number, names_total
from streamcover.layouts.names import names_row_numbers

_DEFAULT_NAME = re.compile(r"[VX]\d+")


def frame_header(
    top: list[Row], rows: list[Row], is_header: Callable[[Cells], bool]
) -> tuple[int, Cells] | None:
    """Return the header's place among the `top` rows and a name for each column, or None."""
    place = next((i for i, (_, cells) in enumerate(top) if len(cells) > 1), None)
    if place is None:
        return None
    cells, below = rows[place][1], [other for _, other in rows[place + 1 :]]
    if any(is_number(other[0]) for _, other in top[:place]):
        return None
    if not below:
        is_empty_frame = len(cells) > 2 and not cells[0] and not any(map(is_number, cells))
        return (place, cells) if is_empty_frame else None
    if _heads_series(cells, below):
        return place, cells
    if labels_matrix(cells, below) or _heads_index(cells, below) or _numbers_columns(cells, below):
        return place, cells
    shifted = ["", *cells]
    is_wider = max(map(len, below)) == len(shifted)
    if (is_wider and labels_matrix(shifted, below)) or _lacks_index(cells, below, is_header):
        return place, shifted
    return None


def labels_matrix(names: Cells, below: list[Cells]) -> bool:
    """Whether the rows hold numbers, and start with the names that the columns have."""
    if len(names) < (4 if names and names[0] else 3) or is_number(names[0]) or len(below) < 2:
        return False
    labels, firsts = set(names[1:]), {cells[0] for cells in below}
    if len(firsts) < len(below) or not all(map(names_total, firsts - labels)):
        return False
    if not all(is_matrix_cell(cell) for cells in below[:20] for cell in cells[1:]):
        return False
    if not all(map(is_number, labels)) or len(below) > 4:
        return True
    # A few numbered edges under pandas' default names would look the same, so a small square must
    # also be binary or have a zero diagonal.
    diagonal = (cell for i, cells in enumerate(below, 1) for cell in cells[i : i + 1])
    binary = all(is_binary(cell) for cells in below for cell in cells[1:])
    return firsts == labels and (binary or all(map(is_zero, diagonal)))


def _are_default_names(cells: Cells) -> bool:
    return len(cells) > 1 and cells == [str(place) for place in range(len(cells))]


def _heads_series(cells: Cells, below: list[Cells]) -> bool:
    """Whether the row is `,0`, which pandas writes over a Series that has no name."""
    has_index = all(row[0] for row in below)
    return cells[1:] == ["0"] and names_row_numbers(cells[0]) and has_index


def _heads_index(cells: Cells, below: list[Cells]) -> bool:
    """Whether the row has no name over a column of row names, and names over the others."""
    if not names_row_numbers(cells[0]) or len(cells) < 3 or not all(row[0] for row in below):
        return False
    index = ColumnSample(below, 0)
    if cells[0] and not index.is_whole:
        return False
    names = [cell for cell in cells[1:] if not names_row_numbers(cell)]
    ids = {cell for row in below for cell in row}
    worded = not any(map(is_number, names)) and ids.isdisjoint(names)
    return (index.is_whole or index.is_unique) and (worded or _are_default_names(names))


def _numbers_columns(cells: Cells, below: list[Cells]) -> bool:
    """Whether the row is `0,1` over ids that are words."""
    return (
        _are_default_names(cells)
        and len(cells) == usual_width(below)
        and not all(ColumnSample(below, place).numbers for place in (0, 1))
        and not any(cell in ("0", "1") for row in below for cell in row[:2])
    )


def _lacks_index(cells: Cells, below: list[Cells], is_header: Callable[[Cells], bool]) -> bool:
    """Whether each row starts with a row number that has no cell in the header, as R writes it."""
    if any(map(is_number, cells)) or any(len(row) != len(cells) + 1 for row in below):
        return False
    index, first, second = (ColumnSample(below, place) for place in range(3))
    if not (index.is_whole and index.is_unique):
        return False
    if first.is_text and second.is_text:
        return True
    known = is_header(["", *cells]) or all(map(_DEFAULT_NAME.fullmatch, cells))
    on_path = first.follows(index) and not second.follows(first)
    counted = index.counts and index.numbers[0] == 1
    return known and counted and (first.is_text or (len(below) > 2 and not on_path))
