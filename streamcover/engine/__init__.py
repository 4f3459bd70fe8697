"""Keeps a cheap cover of each of a partition's graphs, and a proof of how cheap it is.

The engine does no I/O and reads no clock. Python uses it through `Core`, which core.pyi documents.
docs/explanation/algorithm.md describes the method. "The paper" is the one that it cites, by Wei and
others, and the numbers of lemmas and sections refer to it.

An event passes through these packages. Each imports only from those listed before it:

    memory    Allocators, buffers and exact sums, which know nothing of graphs.
    store     The graphs, and which endpoint serves each edge.
    scheme    The paper's levels. Their cover has a worst-case guarantee, but is expensive.
    bound     The lower bound on the cost of any cover.
    packing   The published cover, and the local search that makes it cheap.
    copies    The search that replaces `packing` under `placement = copy`.
    batch     What each event does to the packages above, and what a batch publishes.
    state     Snapshots and journals.

The same events must give the same cover, however they are cut into batches. So all work is measured
in steps and never in time, and each graph has its own sequence of random numbers.

docs/glossary.md defines vertex, edge, copy, owner, load, limit, drained, excess and move. The
source uses these words as well:

    slot      The index of a graph, vertex, edge or copy in its array. The variables `g`, `v`,
              `e` and `c` hold slots. Slot 0 is a blank record that stands for "none".
    pin       One endpoint of one edge. An edge's owner is stored as a pin.
    wide      Said of an edge with more than two endpoints.
    hub       A vertex with very many edges. Each module that cares has its own threshold.
    pool      A vertex with a capacity and many edges (see packing/prices.pxd). The struct `Pool`
              in `memory` is unrelated: it is an array of slots.
    terms     A vertex's cost, capacity and limit. The levels see only the first two.
    slack     The unused capacity of a vertex's last copy.
    headroom  The load that a vertex can still take within its limit.
    cluster   The edges whose demands round down to the same power of two.
    node      A vertex's level and weight within one cluster.
    mass      What an edge counts for in the levels: 1, or its demand if demands are split.
    advice    The endpoint that serves an edge in the levels' cover. The owner may differ.
    guard     The check that moves edges back to their advice when the published cover has become
              more expensive than the levels' cover.
    change    One update of one graph. An event such as `remove_vertex` makes many.
    step      The unit of work, which is about one look at an edge or a vertex. A level step is
              another thing: a node going up or down by one level.
    lap       The steps that it takes to look at every vertex and every pin of a graph once.
    credit    Steps that changes have earned for a graph, and that it has not yet spent.
    debt      Steps that a graph has spent before earning them. Later changes pay them off.
    budget    The setting `max_moves`. The moves that a graph has saved up are its allowance. In
              `bound`, a budget is instead what a vertex may spend on its edges' values.
    stamp     A number that a search writes on the vertices that it reaches. Starting a new epoch
              makes all stamps stale, so they need no clearing between searches.
    flush     The end of a batch, when its net changes are reported.

Spare time is when the caller has no events waiting, and calls `Core.catch_up` or `Core.tighten`.
The offline search is `Core.improve`, which goes on searching a graph that no longer changes.
"""
