"""Chooses the published cover, and searches for a cheaper one.

The levels' cover has a guarantee, but usually costs far more than it needs to. Solving the graph
again after each event would be slow, and would move edges that users would rather leave alone. So
this package places each new edge with care, and then makes a short local search around the vertices
that the event touched. A saving is published only if it is worth the edges that it moves and the
copies that it starts.

Between changes, every edge has an owner, and every vertex needs exactly the copies that its load
calls for. The guard keeps the cost within that of the levels' cover, so their guarantee carries
over. guard.pyx gives the exceptions.

    cover     What happens after each change, and how the work is paid for. Start here.
    effort    The parameters of the search.
    trial     Tentative changes that can be rolled back.
    paths     Short paths of moves that end in slack.
    opening   Which endpoint should get a new copy.
    search    The local search, which opens and closes copies.
    prices    What a vertex's load costs in the long run.
    worth     Whether a saving is worth publishing.
    placing   The choice of an owner for one edge.
    chains    Paths of moves of any length.
    limits    Keeping vertices within their `max_copies`.
    pools     Bulk moves between vertices that have many edges.
    guard     The return to the levels' advice.
"""
