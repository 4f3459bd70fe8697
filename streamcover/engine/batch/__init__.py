"""Applies a batch of events to the lower packages, and reports its net effect.

Events change the store at once, but nothing is published until the flush. The flush compares each
touched record with what it was at the last flush, so changes that cancel out produce no output. The
cover never depends on where a batch ends.

    updates    What each event does, and in which order the other packages learn of it.
    schedule   The order in which a batch's events are applied, which is chosen for speed.
    publish    The flush.
"""
