"""Tables of jobs and the workers who can take them. A job is an edge, and a worker a vertex.

People keep such a table in one of two formats. In `jobs`, a row starts with a job and names its
workers (`named.py`). In `incidence`, each worker has a column, and a tick says who can take the
row's job (`ticked.py`). `signs.py` recognises both in a table that was given as something else.

The whole table is held while it is read, since a job's rows may lie anywhere in it. A column that
is misread gives a wrong cover, so every column that is left out gets a note, and a table that can
be read in two ways is an error.
"""
