"""Edge lists, which are tables with one edge on each row.

`reader.py` leads the work. `endpoints.py` chooses the two columns of endpoints, by their names if
it can. If it had to guess, `misreadings.py` looks for signs that the table is something else, and
`first_rows.py` stops the reading with an error that shows how the first rows would be read.
`deletions.py` and `times.py` handle the optional columns of ops and times.
"""
