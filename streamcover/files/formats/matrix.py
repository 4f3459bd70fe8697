"""Adjacency matrices in tables: each cell that is not 0 or empty is an edge."""

from streamcover.files.events import Events
from streamcover.files.formats.numbered import NumberedGraph
from streamcover.files.formats.parallel import ParallelEdges
from streamcover.files.options import FileOptions
from streamcover.files.tables.columns import is_binary, is_matrix_cell, is_zero
from streamcover.files.tables.ids import Ids
from streamcover.files.tables.table import Table
from streamcover.layouts.cells import CROSSES, Cells, is_number, names_total
from streamcover.layouts.names import names_row_numbers
from streamcover.text import quoted

_AS_INCIDENCE = "If each row is a job and each column a worker, give --format incidence"


def read_matrix(table: Table, options: FileOptions) -> Events:
    """Yield an edge for each cell that is not zero.

    The vertices' labels are in the header, and may also start the rows. With no header, the
    vertices are numbered from 0.
    """
    report, ids = table.report, Ids(table.report, None, literal=options.literal_ids)
    labelled = _has_row_labels(table)
    labels = _column_labels(table, ids, options, labelled=labelled)
    unread = dict.fromkeys(labels)
    entries = _Entries(table, options, labelled=labelled)
    for line, cells in table.rows():
        if labelled and not unread and names_total(cells[0]):
            report.note("total", line, f"the row {quoted(cells[0])} is left out as a total")
            continue
        if not unread or len(cells) > table.width:
            raise report.error(line, f"{_not_square(table, labels)}. {_AS_INCIDENCE}")
        vertex = ids.read(line, cells[0], "column 1") if labelled else next(iter(unread))
        if vertex not in unread:
            message = f"the row {quoted(vertex)} comes twice, or no column has that label"
            message += "; an adjacency matrix has each label on both sides"
            raise report.error(line, f"{message}. {_AS_INCIDENCE}")
        del unread[vertex]
        yield from entries.of_row(line, vertex, labels, cells[labelled:])
    if unread:
        message = f"{_not_square(table, labels)}, or the file is cut short. {_AS_INCIDENCE}"
        raise report.error(None, message)


def _column_labels(table: Table, ids: Ids, options: FileOptions, *, labelled: bool) -> Cells:
    """The vertex of each column, without a last column of totals."""
    report = table.report
    names = table.names[labelled:] or [str(place) for place in range(table.width)]
    has_totals = labelled and len(names) > 1 and names_total(names[-1]) and not options.literal_ids
    if has_totals:
        report.note("total", table.line, f"the column {quoted(names.pop())} is left out as a total")
    labels = [ids.read(table.line, name, "a cell of the header") for name in names]
    if len(set(labels)) < len(labels):
        raise report.error(table.line, "two columns of the matrix have the same label")
    return labels


class _Entries:
    """Makes edges of a matrix's cells. A cell and its mirror image are one edge."""

    def __init__(self, table: Table, options: FileOptions, *, labelled: bool) -> None:
        self._report = table.report
        numbers = table.numbers(*range(labelled, min(table.width, 50)))
        self._weights = NumberedGraph(options, table.report, numbers)
        self._has_numbers = any(is_number(c) for cells in table.sample[:20] for c in cells[1:])
        self._edges = ParallelEdges(options, table.report, quiet=True)

    def of_row(self, line: int, vertex: str, labels: Cells, cells: Cells) -> Events:
        report, weights = self._report, self._weights
        for other, cell in zip(labels, cells, strict=False):
            if is_zero(cell):
                continue
            if not is_number(cell) and not is_binary(cell):
                raise report.error(line, f"{quoted(cell)} is not a number; 0 stands for no edge")
            if other == vertex and cell in CROSSES and self._has_numbers:
                continue  # Among numbers, a cross only blanks the diagonal.
            if other == vertex:
                report.note("loops", line, "a cell on the diagonal is read as a self-loop")
            weight = cell if not is_binary(cell) else "1" if weights.are_demands else None
            fields = weights.weighted(line, {}, weight)
            if event := self._edges.insertion(line, (vertex, other), fields, directed=True):
                yield line, event


def _has_row_labels(table: Table) -> bool:
    if not table.names:
        return False
    firsts: Cells = table.values(0)
    in_header = len(set(firsts)) == len(firsts) > 1 and set(table.names[1:]).issuperset(firsts)
    return names_row_numbers(table.names[0]) or in_header or not all(map(is_matrix_cell, firsts))


def _not_square(table: Table, labels: Cells) -> str:
    hint = "" if table.names else " (--header takes the first row for labels)"
    return f"a graph's matrix is square, and this one does not have {len(labels):,} rows{hint}"
