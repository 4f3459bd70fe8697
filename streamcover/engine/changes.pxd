from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memcpy

from streamcover.engine.memory.buffer cimport Buffer, Reader, Text, int128, take_text


cdef struct CoverChange:
    Text graph
    Text vertex
    int128 copies
    int128 delta
    int128 excess


cdef struct AssignmentChange:
    Text graph
    Text name           # Its size is 0 if the edge has no id.
    Text owner          # Its size is 0 once the edge is gone.
    int64_t copy        # This and `demand` are set only if the changes are `numbered`.
    int64_t demand
    uint32_t count      # The number of endpoints, or 0 if the edge has an id.
    Reader endpoints    # They are sorted. Call `take_text` on this `count` times.


cdef class Changes:
    cdef Buffer cover_data  # Increases come first. Read it with `read_from` and `take_cover`.
    cdef Buffer assignment_data  # Read it with `read_from` and `take_assignment`.
    cdef readonly size_t cover_count
    cdef readonly size_t assignment_count
    cdef readonly bint numbered
    cdef readonly list journal
    cdef readonly int journal_version


cdef inline CoverChange take_cover(Reader* reader) noexcept nogil:
    cdef CoverChange change
    change.graph = take_text(reader)
    change.vertex = take_text(reader)
    memcpy(&change.copies, reader.at, sizeof(int128))
    memcpy(&change.delta, reader.at + sizeof(int128), sizeof(int128))
    memcpy(&change.excess, reader.at + 2 * sizeof(int128), sizeof(int128))
    reader.at += 3 * sizeof(int128)
    return change


cdef inline AssignmentChange take_assignment(Reader* reader, bint numbered) noexcept nogil:
    cdef AssignmentChange change
    change.graph = take_text(reader)
    change.name = take_text(reader)
    change.owner = take_text(reader)
    change.copy = change.demand = 0
    if numbered:
        memcpy(&change.copy, reader.at, sizeof(int64_t))
        memcpy(&change.demand, reader.at + sizeof(int64_t), sizeof(int64_t))
        reader.at += 2 * sizeof(int64_t)
    memcpy(&change.count, reader.at, sizeof(uint32_t))
    reader.at += sizeof(uint32_t)
    change.endpoints.at = reader.at
    for _ in range(change.count):
        take_text(reader)
    change.endpoints.end = reader.at
    return change
