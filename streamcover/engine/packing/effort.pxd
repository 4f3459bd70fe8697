"""The parameters that say how far a search may go. cover.pyx has their values for each effort."""

from libc.stdint cimport int64_t, uint32_t


cdef struct Effort:
    int64_t credit      # The steps that each change earns. 0 turns the search off.
    int64_t limit       # The steps for one search, before the extra ones for a large copy.
    uint32_t width      # A vertex gives up after this many edges in a row have failed to move.
    uint32_t neighbours     # Filling slack stops after this many neighbours in a row fail to close.
    int place_depth     # How many more full vertices a new edge's path may cross after the first.
    int depth           # How many full vertices a path from a closing copy may cross.
    int inner_depth     # The same, later in a trial, if the vertex keeps other copies.
    int opens           # How many copies an exchange may open while it is making a loss.
    double loss         # Its largest loss on the way, as a multiple of the closed copy's cost.
    double start_penalty    # The saving needed for each copy started, in mean costs of a copy.
    double move_penalty     # The saving needed for each edge moved, in mean costs of an edge.
    double saving_discount  # The part of a saving that is ignored if its vertex keeps a copy.
    double noise        # How far chance may sway the choice of a copy to open.
    double load         # A copy is worth trying to close if it holds at most this many edges.
    double inner_load   # The same, for a copy whose edges could move into a neighbour's slack.
    double review_penalty   # The `move_penalty` in reviews. It is lower, since their savings last.
    double review_min_gain  # The fraction of the graph's cost that pools/rounding.pyx must save.
    int plateau_moves   # How many exchanges of equal cost may follow one that made a loss.
