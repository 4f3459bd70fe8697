"""The mirror turns changes of tables' rows into events, by keeping what each row gave the engine.

Why rows are kept. A change record often does not say what the row was before. PostgreSQL logs only
the key of a deleted row, a tombstone has nothing but the key, and a truncate names no row at all.
So the mirror stores each row's key beside the edge or vertex that the row became. A change finds
the stored row, and takes back exactly what that row gave.

Keys and names. A row's key says which row of the table it is. Its name says what it is to the
engine: the id of an edge or a vertex, or the sorted endpoints of an edge that has no id. The two
are often the same text, but need not be, so the store finds a row by either. In the code, `old` is
the slot of the row that a change is about, and `holder` is the slot of the row that has the name
which the change asks for. They differ when a row changes its name, or takes one from another row.

Whole rows and job rows. As a rule, a row is a whole edge, or it gives a vertex its terms: its cost,
capacity and `max_copies`. With `edge_column`, many rows share their job's name and make one edge
together. The mirror only stores those job rows, and rows/junction.pyx turns them into events.

After each change, these hold:

- Each edge or vertex that a whole row gives has exactly one LIVE row, which holds its name.
- A row that is deleted, marked as deleted or not valid gives nothing. Its edge is deleted. Its
  vertex is drained, with a `max_copies` of 0, because the default terms might attract work.
- An edge that changes and keeps an endpoint is replaced by one insert, so it can keep its owner.

Order. The changes of one key arrive in order. Behind a router, those of different keys come from
different partitions and are only roughly in order. Each row therefore stores `seen`, the time at
which the connector sent it. That time decides which of two rows keeps a name, and whether a row
came before a truncate.

Faults. The mirror raises nothing for a bad change. It does what it safely can and returns a
`RowVerdict`, from which rows/tables.py makes a dead letter.

Each module uses only those below it:

    core         `Mirror`, which takes each change and hands most on to the next three
    whole_rows   applies a change of a row that is a whole edge or vertex
    job_rows     applies a change of a job row
    table_wide   snapshots, truncates and expiry, which concern many rows at once
    effects      stores and removes rows, and adds the events that go with that
    lookup       finds the stored row that a change is about
    state        the data that all of them work on
"""
