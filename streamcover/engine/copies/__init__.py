"""Whole edges on numbered copies, which is what `placement = copy` turns on.

The level scheme and the lower bounds run as always, but this package takes the place of `packing`.
It chooses the vertex and the copy in one step, because a choice of vertex that ignores how edges
fit into copies is dear. Read the modules in this order:

    tree      a vertex's copies in order of load
    fleet     each vertex's copies, and which edges lie in which
    draft     moves that can be taken back
    offers    what a place in a copy is taken to cost
    seating   finds an edge a place, if need be by moving others
    closing   empties the copies that are not worth their cost
    excess    edges that lie above a limit, or in a copy that is too small
    upkeep    when all of that happens
"""
