"""Proves a lower bound on the cost of any cover.

Give each edge a value, such that no copy of a vertex can hold edges that are worth more than the
copy costs. Every edge lies in some copy, so every cover costs at least the sum of the values. Such
a set of values is a feasible solution of the dual of the paper's linear program. The primal is the
program itself, in which copies and assignments may be fractional.

The levels' weights are one solution, but their bound is weak. Solving the program after each event
would take far too long. So this package keeps a second solution, and improves it a little with each
event. The invariant is that this solution is feasible at every moment. Work can therefore stop
anywhere, and a poor heuristic can only weaken the bound, never make it wrong. Nothing here affects
the cover.

    duals      The values and prices, and how they stay feasible when the graph changes.
    mending    Quick local repairs after an edge comes or goes.
    bids       The small problem that one visit solves.
    visit      A visit, in which one vertex divides its cost among its edges again.
    premiums   The extra amounts that vertices with limits may spend.
    sweep      Which vertex is visited when.
"""
