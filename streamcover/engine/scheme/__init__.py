"""The paper's level scheme, which gives the worst-case guarantee.

Each vertex has a level. An edge has the level of its highest endpoint, which serves it in the
levels' cover and is called its advice. An edge at level i weighs beta ** -i. A vertex's weight is
the sum of its edges' weights, counting on each level only as many edges as fit in one copy.

The invariant is that no vertex weighs more than its cost, and that a vertex above its lowest level
weighs at least a fixed fraction of its cost. The first half makes the weights a lower bound on the
cost of any cover. The second half means that this bound pays for a fixed fraction of each copy,
which gives the guarantee. The wide gap between the two thresholds keeps level changes rare.

The paper's scheme treats all edges as equal. By default, edges are therefore grouped into clusters
by their demand, and each cluster runs its own scheme. A vertex has one node in each cluster in
which it has edges, and it is the node that has a level and a weight.

    constants   The parameters of each variant, and the guarantee that follows from them.
    nodes       A node's edges, grouped by level, and its weight.
    accounts    A graph's totals: the top level, the potential and the lower bound.
    levels      The updates that restore the invariant.
    hubs        A shortcut for large vertices whose terms keep changing.
    greedy      Levels for a whole graph at once, which `solve` uses.
"""
