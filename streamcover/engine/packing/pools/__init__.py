"""Moves edges in bulk between pools, which are vertices with a capacity and many edges.

The local search closes one copy at a time, and samples only a few edges. That does not work for a
pool, such as a machine type with hundreds of copies. What matters there is the price per unit of
demand, and the edges that should move may be a few among thousands. So pools also get reviews. A
review reads all the edges of one vertex, and moves those that would cost less elsewhere. It never
raises the cover's cost, and never takes a vertex over its limit.

    due        The list of vertices that wait for a review.
    turns      When reviews happen, and how they are paid for.
    tally      Runs of moves, which are kept only as far as they gain.
    handing    Making room at a full vertex by passing its edges on.
    rounding   Trying one copy more or fewer, where a single copy matters.
    review     The review itself.
"""
