"""Reads database tables as input, and keeps the graphs equal to them.

Debezium writes a record for each change to a table. The engine knows only events, such as the
insert of an edge. This package turns the one into the other, and does no I/O. A record goes this
way:

    record -> scanner.pyx or reader.py -> a RowChange -> mirror/ -> events
                                                           |
                                                       store.pyx

The reader defines what a record means. The scanner is a compiled, faster way to read common
records, and leaves all others to the reader. A change often does not say what its row was before,
so the mirror keeps every row in the store, which is saved along with the engine's state. Start with
tables.py, which joins these parts, and then read the opening of mirror/.

These terms are used throughout:

- An envelope is Debezium's full record, with `op`, `before`, `after` and `source`. A flattened row
  is the bare row that its ExtractNewRecordState transform writes instead.
- A topic can carry several tables. Its root is a table with no name, which holds what is known of
  the whole topic, and the rows of records that name no table.
- A vertex's terms are its cost, capacity and `max_copies`.
- A row is live if it is valid and is not marked as deleted.
- Adopted edges are those that the engine held before the mirror began. They are stored as rows of
  an unknown table, until a change shows which row each one is.
- A role is what a column is used for, such as the demand or one endpoint.
- A moment is a time on the connector's clock, in microseconds since 1970. It puts changes in order.
  Event time, which `ttl` goes by, is in milliseconds.
"""
