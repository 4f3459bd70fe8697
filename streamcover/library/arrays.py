"""Data frames, arrays and sparse matrices: lists of edges, or adjacency matrices."""

from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

from streamcover.library.edges import edge_of, from_edges
from streamcover.library.given import NO_ATTRIBUTES, GivenEdge, GivenGraph, distinct
from streamcover.library.inputs import InputError, warn
from streamcover.library.rows import from_rows

_ENTRY = "weight"
"""The edge attribute that holds a matrix's entry."""


def is_frame(graph: object) -> bool:
    """Whether this is a data frame of pandas or Polars, or a table of Arrow."""
    return any(hasattr(type(graph), name) for name in ("itertuples", "iter_rows", "to_pydict"))


def frame_rows(frame: Any, *, with_index: bool = False) -> tuple[list[Any], list[Sequence[Any]]]:
    """Return a frame's column names and its rows.

    A pandas index that has a name becomes the first column. With `with_index`, so does one that has
    no name, unless it only counts the rows.
    """
    if hasattr(type(frame), "to_pydict"):
        columns = (column.to_pylist() for column in frame.columns)
        return list(frame.column_names), list(zip(*columns, strict=True))
    names = list(frame.columns)
    if hasattr(type(frame), "iter_rows"):
        return names, list(frame.iter_rows())
    if any(name is not None and name not in names for name in frame.index.names):
        frame = frame.reset_index()
    elif with_index and frame.index.name is None and type(frame.index).__name__ != "RangeIndex":
        return ["", *names], list(frame.itertuples(name=None))
    return list(frame.columns), list(frame.itertuples(index=False, name=None))


def is_labelled_matrix(frame: Any) -> bool:
    """Whether a frame of pandas has the same labels on its rows as on its columns."""
    if not hasattr(type(frame), "itertuples"):
        return False
    names = set(frame.columns)
    return len(frame) == len(names) == len(frame.columns) > 0 and set(frame.index) == names


def from_frame(frame: Any, demand: str | None) -> GivenGraph:
    if not is_labelled_matrix(frame):
        return from_rows(*frame_rows(frame), demand)
    names = list(frame.columns)
    square = frame.loc[names].to_numpy()
    if names == list(range(len(names))) and not _is_adjacency(square.tolist()):
        return from_array(square, demand)
    return _from_entries(names, _entries(square.tolist()), demand)


def from_array(array: Any, demand: str | None) -> GivenGraph:
    (height, width), rows = array.shape, array.tolist()
    if height == width and _is_adjacency(rows):
        if isinstance(rows[0][0], int) and _may_be_edges(rows):
            warn(
                f"an array of {height} by {width} with this many zeros is read as an "
                "adjacency matrix. Give map(set, array) if each row is one edge"
            )
        return _from_entries(range(height), _entries(rows), demand)
    if width > 2 and height > 1 and all(value in (0, 1) for row in rows for value in row):
        warn(
            "an array of 0 and 1 is read as edges between the nodes 0 and 1; give "
            "format='incidence' if each row is a job and each column a worker"
        )
    if width > 2 and 1 < height <= width:
        warn(
            f"an array of {height} by {width} can be read in several ways, and each row is taken "
            "for one edge. Give map(set, array) if that is right, array.T if it has two rows of "
            "endpoints, or a SciPy sparse array for an adjacency matrix"
        )
        return distinct([edge_of(row) for row in rows])
    return from_edges(rows, demand)


def _may_be_edges(rows: list[list[Any]]) -> bool:
    """Whether a square array is neither symmetric nor binary, unlike most adjacency matrices."""
    is_symmetric = rows == [list(column) for column in zip(*rows, strict=True)]
    return not is_symmetric and any(max(row) > 1 for row in rows)


def from_sparse(matrix: Any, demand: str | None) -> GivenGraph:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"an adjacency matrix is square, and this has the shape {matrix.shape}; give "
            "format='incidence' if each row is a job and each column a worker"
        )
    stored = matrix.tocoo(copy=True)
    stored.sum_duplicates()
    entries = zip(stored.row.tolist(), stored.col.tolist(), stored.data.tolist(), strict=True)
    return _from_entries(range(matrix.shape[0]), entries, demand)


def _is_adjacency(rows: list[list[Any]]) -> bool:
    """Whether a square array has the zeros of a matrix, which rows of endpoints would not."""
    if not all(isinstance(value, Real) for row in rows for value in row):
        return False
    if not any(row[place] for place, row in enumerate(rows)) or isinstance(rows[0][0], bool):
        return True
    binary = all(value in (0, 1) for row in rows for value in row)
    return len(rows) > 2 and (binary or any(row.count(0) > 1 for row in rows))


def _entries(rows: list[list[Any]]) -> Iterable[tuple[int, int, Any]]:
    return ((i, j, value) for i, row in enumerate(rows) for j, value in enumerate(row))


def _from_entries(
    nodes: Sequence[Hashable], entries: Iterable[tuple[int, int, Any]], demand: str | None
) -> GivenGraph:
    """Make an edge of each entry other than 0. An entry and its mirror image are one edge."""
    values: dict[tuple[int, int], Any] = {}
    for i, j, value in entries:
        if not isinstance(value, Real) or not abs(float(value)) < float("inf"):
            place = f"{nodes[i]!r:.60}, {nodes[j]!r:.60}"
            raise InputError(f"the entry at {place} is {value!r:.60}; give 0 for no edge")
        if not value:
            continue
        mirrored = values.setdefault((min(i, j), max(i, j)), value)
        if demand == _ENTRY and mirrored != value:
            raise InputError(
                f"the edge of {nodes[i]!r:.60} and {nodes[j]!r:.60} has the demands {mirrored} "
                f"and {value}; make the matrix symmetric"
            )
    edges = [GivenEdge((nodes[i], nodes[j]), None, {_ENTRY: w}) for (i, j), w in values.items()]
    return GivenGraph(dict.fromkeys(nodes, NO_ATTRIBUTES), edges)
