"""Reads tables of jobs and the workers who can take them.

A job becomes an edge, and its workers become that edge's endpoints. People keep such a table in one
of two formats. In `jobs`, a row starts with a job and names its workers (`named.py`). In
`incidence`, each worker has a column, and a tick says that it can take the row's job (`ticked.py`).
`signs.py` recognises both in a table that was given as something else.

The caller puts the rows into a `Sheet`. The reader decides what each column holds, by its heading
(`headings.py`) or else by its cells (`columns.py`), splits cells that list several workers
(`lists.py`), and collects the workers of each job. The whole table is held in memory, since a job's
rows may lie anywhere in it.

A column that is misread gives a wrong cover with no other symptom. So every column that is left out
gets a note, and a table that can be read in two ways is an error.
"""
