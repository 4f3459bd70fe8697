"""Allocators and containers that work without the GIL, and know nothing of graphs.

Python objects would be too large and too slow for millions of edges. Plain malloc would not tell an
engine how much memory it uses, nor reliably return that memory when graphs shrink. So the store
allocates through these modules, which count their bytes and give empty pages back to the system.

    buffer    Growable byte buffers, and borrowed text.
    regions   Large zeroed areas of memory.
    pool      Arrays of equal records that are known by slot number, with a hash index.
    blocks    Small arrays of varying size.
    labels    Stored ids.
    heap      A binary heap of slots.
    sorting   Sorting an edge's ids.
    sums      Exact sums of doubles.
"""
