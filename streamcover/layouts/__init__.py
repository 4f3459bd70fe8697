"""Works out what a table's columns and cells mean.

The file readers and the library both take tables, and must understand them alike, so the rules are
kept here. They work on names and cells as text, and nothing in this package opens a file.

- `cells.py` reads one cell as a number, a yes or a no, a missing value or a total.
- `names.py` finds columns by their names, such as `source` and `target`.
- `changes.py` has the rules for tables whose rows delete edges as well as insert them.
- `jobs/` reads tables of jobs and the workers who can take them.

A *place* is a column's index, counting from 0. A *tick* is a cell that says yes, such as `x`. A
function called `names_something` tells whether a heading names that thing.
"""
