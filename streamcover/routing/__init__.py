"""Decides which engine gets each event, for input that is partitioned in any way. It does no I/O.

An engine must see all the events of what it holds, in order. Producers often key their records by
something other than the graph, which breaks that. With `repartition`, one router therefore reads
every input partition and forwards each event to a second topic, from which the engines read.

Without a spread, a graph's name alone chooses its engine. With a spread, a graph is divided into
parts, which lie on consecutive partitions. Each edge is in exactly one part, and each part is
covered by itself. A vertex's events go to every part. The router chooses a new edge's part so as to
keep the total cost low, and must then remember that choice for the edge's later events.

    router       turns a batch of records into each engine's records, and keeps the engines' time
    directory    gives each event its partition, with the help of the next five
    route_table  remembers which part has each edge
    placement    chooses the part for a new edge
    limits       decides whether there is room for an event
    storage      writes and loads the route table
    bound        works out a lower bound for whole graphs
    expiry       keeps the router and the engines on the same `ttl`
    origin       marks a forwarded record with where it came from
    signs        tells, where there is no router, that the input needs one
"""
