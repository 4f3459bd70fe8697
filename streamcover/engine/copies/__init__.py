"""Places each edge whole in one numbered copy, which is what `placement = copy` turns on.

This is bin packing, with a choice of vertices for the bins. The levels and the lower bounds run as
always, but this package replaces the search in `packing`, and the guard does not run. The vertex
and the copy are chosen together. Choosing the vertex first would ignore how edges fit into its
copies, and gives more expensive covers.

The invariant is that each edge lies in exactly one copy of its owner, and that a copy's load
exceeds its capacity only if it holds a single edge. A vertex's copies are called its fleet. An
edge's place in a copy is its seat. An empty copy below the last one in use is a gap.

Read the modules in this order:

    tree      A vertex's copies in order of load.
    fleet     Each vertex's copies, and which edges lie in which.
    draft     Tentative moves that can be taken back.
    offers    The estimated cost of a seat.
    seating   Finding an edge a seat, if need be by moving others.
    closing   Emptying the copies that are not worth their cost.
    excess    Edges that lie above a limit, or in a copy that is too small.
    upkeep    When all of that happens.
"""
