"""Turns lines of text, or the cells of a workbook or data frame, into a `Table`.

A table has a header, if one is found, and rows of cells as text. `text_table.py` makes one from
lines, and has to guess the delimiter (`cells.py`) and which lines are comments. `grid.py` makes one
from cells that are split already. Both leave it to `header.py` to find where the data starts.

All guesses are made on a *sample* of the first rows, so that the rest can be read as a stream.
`ids.py` and `values.py` read single cells, and `vertex_table.py` reads the table of costs.
"""
