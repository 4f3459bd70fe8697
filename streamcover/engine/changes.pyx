"""What one batch changed. It holds copies, so it stays valid while the engine moves on."""

from streamcover.engine.memory.buffer cimport read_from, release, to_int, to_str


cdef class Changes:
    def __cinit__(self):
        self.journal, self.journal_version = [], 1

    def __dealloc__(self):
        release(&self.cover_data)
        release(&self.assignment_data)

    def covers(self):
        cdef Reader reader = read_from(&self.cover_data)
        cdef CoverChange change
        while reader.at < reader.end:
            change = take_cover(&reader)
            yield (
                to_str(change.graph), to_str(change.vertex),
                to_int(change.copies), to_int(change.delta),
            )

    def excesses(self):
        cdef Reader reader = read_from(&self.cover_data)
        cdef CoverChange change
        while reader.at < reader.end:
            change = take_cover(&reader)
            if change.excess:
                yield to_str(change.graph), to_str(change.vertex), to_int(change.excess)

    def assignments(self):
        return (place[:3] for place in self.places())

    def places(self):
        cdef Reader reader = read_from(&self.assignment_data)
        cdef AssignmentChange change
        while reader.at < reader.end:
            change = take_assignment(&reader, self.numbered)
            endpoints = [to_str(take_text(&change.endpoints)) for _ in range(change.count)]
            edge, owner = to_str(change.name) or tuple(endpoints), to_str(change.owner) or None
            copy, demand = (change.copy, change.demand) if self.numbered and owner else (None, None)
            yield to_str(change.graph), edge, owner, copy, demand
