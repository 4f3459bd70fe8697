"""Buffers, pools, heaps and exact sums, which know nothing of graphs."""
