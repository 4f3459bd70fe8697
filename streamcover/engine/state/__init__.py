"""Writes an engine's state as bytes, and reads it back.

A snapshot and a journal have the same format, which is a stream of entries. A journal holds one
batch's net changes. Loading a snapshot and the journals after it, under the same settings, gives
back exactly the published cover.

The stream records results, such as each edge's owner, and not the events. Replaying events would
repeat the whole search, and under other settings it would give a cover other than the published
one. What can be rebuilt is not stored, such as the bound's values and the search's queue.

    journal    The format, and writing it.
    cursor     Reading single fields.
    loader     Checking entries and applying them.
    prefetch   Reading ahead of the loader.
    resume     Getting ready for events afterwards.
"""
