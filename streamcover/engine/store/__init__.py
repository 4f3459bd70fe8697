"""Holds a partition's graphs: their vertices and edges, and which endpoint serves each edge.

The records of all graphs share a few flat arrays and refer to each other by slot number, which
takes half the memory of a pointer. The other packages keep their own fields in these same records,
so that one cache miss serves them all. Data that only some features need, such as demands or
limits, lies in separate columns that are allocated on first use.

A batch publishes only its net effect. So before a record first changes in a batch, it is "touched":
its published figures are saved in a list, which the flush compares with the new ones. A record that
is removed is "retired". It keeps its slot and its id until the flush frees it, so that it is
recognised if it comes back within the batch.

    layout    The records, and the functions that walk them. Read this first.
    graphs    Finding, adding, retiring and freeing records.
    loads     Changing an edge's owner or a vertex's terms, and the totals that follow.
    room      How much more load a vertex can take.
    expiry    When edges expire under a `ttl`.
    delay     Which idle copies the `scale_down_delay` keeps.
    nearby    Prefetching.
"""
