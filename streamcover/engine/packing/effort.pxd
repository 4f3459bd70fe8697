"""How far a search may go. One step is about one look at a neighbour."""

from libc.stdint cimport int64_t, uint32_t


cdef struct Effort:
    int64_t credit      # steps that each event earns; 0 turns the search off
    int64_t limit       # steps for one search, before the allowance for a large copy
    uint32_t width      # edges in a row that may fail to move before a vertex gives up
    uint32_t neighbours    # neighbours in a row that may fail to close into new slack
    int place_depth     # full vertices that a new edge may push its way through
    int depth           # the same, for the edges of the first copy that a move closes
    int inner_depth     # the same, for those of later copies that are not their vertex's last
    int opens           # copies that a move may open while it is making a loss
    double loss         # the largest loss on the way, as a multiple of the cost of the closed copy
    double start_penalty         # what a move must save per copy that it opens, in copies of mean cost
    double move_penalty         # the same, per edge that it moves, in the mean cost of serving an edge
    double saving_discount        # the part of a saving that does not count if its vertex keeps a copy
    double noise        # how far chance may sway the choice of a copy to open
    double load         # a copy is worth trying to close if it holds at most this many edges
    double inner_load   # the same, for a neighbour of new slack
    double review_penalty  # the fare for a move that a review makes, whose saving lasts
    double review_min_gain  # the part of the graph's cost that a review must save by whole copies
    int plateau_moves            # moves of equal cost that may follow a move at a loss
