"""Joins the rows of a junction table, and a job's own row, into one edge for each job.

The mirror stores each such row under the name of its job. A row of the junction table has the flag
MEMBER and one endpoint. A job's own row has the flag JOB, and may give the demand. A job's edge is
a function of the rows that have its name, so the order in which they arrive does not matter:

    its own row              members   the job
    live                     some      is served, with that row's demand or else the members'
    live                     none      waits for a worker
    deleted or not valid     any       is not served
    none                     some      is served if the members give a demand, and else waits

When a job's own row is deleted while it has members, a marker stays in its place: a JOB row with no
key. MySQL does not log the deletes that a foreign key cascades, so the members may never go.

Nothing is given to the engine until the batch of records ends. Each job that has changed is then
one insert, which replaces its edge, or one delete. So a running job keeps its worker while other
rows come and go. A new job whose rows come together is placed with all of its workers known, and a
job with n workers does not cost n inserts.
"""

cimport cython

from streamcover.engine cimport events
from streamcover.engine.events cimport KEEP, NO_TIME, Event
from streamcover.engine.memory.buffer cimport Reader, extend, release, take_text, to_str
from streamcover.engine.memory.sorting cimport sort_ids
from streamcover.rows.entry cimport LIVE, MEMBER, OF_JOB, Row
from streamcover.rows.slots cimport top_of
from streamcover.rows.store cimport ADOPTED, JOB_NAMES, Table

from streamcover.engine.settings import MAX_ENDPOINTS

cdef uint32_t MOST_ENDPOINTS = MAX_ENDPOINTS


@cython.final
cdef class ChangedJob:
    """A job whose rows this batch has changed, with its earlier status and its latest record."""


@cython.final
cdef class Junction:
    def __cinit__(self, RowStore store not None, *, expires):
        self.store, self.expires, self.changed = store, expires, {}

    def __dealloc__(self):
        release(&self.ends)
        release(&self.sorting)

    def waiting(self, *, for_worker):
        cdef JobStatus wanted = NO_WORKER if for_worker else NO_ROW
        cdef uint32_t slot = 0
        cdef Row row
        while slot < top_of(&self.store.slots):
            if self.store.read(slot, &row) and row.flags & OF_JOB:
                if slot == self.store.with_name(JOB_NAMES, row.graph, row.name, 0):
                    if self._gather(row.graph, row.name).status == wanted:
                        yield to_str(row.graph), to_str(row.name)
            slot += 1

    cdef ChangedJob touch(self, Text graph, Text name, uint32_t position, int64_t time):
        """Call this before any of the job's rows changes.

        The caller keeps the result's `members` and `size` up to date.
        """
        cdef JobSummary job
        key = graph.data[:graph.size], name.data[:name.size]
        cdef ChangedJob changed = self.changed.get(key)
        if changed is None:
            job = self._gather(graph, name)
            changed = self.changed[key] = ChangedJob()
            changed.before, changed.time = job.status, NO_TIME
            changed.members, changed.size = job.members, job.size
        changed.position, changed.time = position, max(changed.time, time)
        return changed

    cdef int finish(self, EventBatch batch) except -1:
        """Add an event for each job that has changed."""
        cdef bytes graph, name
        changes, self.changed = self.changed, {}
        for (graph, name), changed in changes.items():
            self._publish(Text(graph, len(graph)), Text(name, len(name)), changed, batch)
        return 0

    cdef int _publish(self, Text graph, Text name, ChangedJob changed, EventBatch batch) except -1:
        """Add the job's insert or delete, and drop the markers that it no longer needs."""
        cdef JobSummary job = self._gather(graph, name)
        cdef Event event = Event(events.DELETE, changed.position, 0, KEEP, KEEP, changed.time, KEEP)
        cdef Text* ends = <Text*>self.ends.data
        if job.status == SERVED:
            event.op, event.amount = events.INSERT, job.demand
            event.endpoints = sort_ids(ends, job.members, &self.sorting)
            event.endpoints = min(event.endpoints, MOST_ENDPOINTS)
            if self.expires and job.time >= 0:
                event.time = job.time
        if SERVED in (job.status, changed.before):
            batch.add(&event, graph, name, ends)
        if job.status != changed.before:
            self._count(changed.before, -1)
            self._count(job.status, 1)
        while job.marker:
            self.store.drop(job.marker)
            job = self._gather(graph, name)
        return 0

    cdef JobSummary _gather(self, Text graph, Text name) except *:
        """Read all of a job's rows. Its members' endpoints are left in `self.ends`."""
        cdef JobSummary job = JobSummary(ABSENT, 0, 0, 0, 0, -1)
        cdef Row row, own
        cdef bint has_own = False
        own.seen = -1
        cdef int64_t dated_time = -1
        cdef Reader endpoint
        cdef uint32_t marker = 0, slot = self.store.with_name(JOB_NAMES, graph, name, 0)
        self.ends.size = 0
        while slot and self.store.read(slot, &row):
            if row.flags & MEMBER:
                endpoint = Reader(row.endpoints.data, NULL)
                (<Text*>extend(&self.ends, sizeof(Text)))[0] = take_text(&endpoint)
                job.members, job.demand = job.members + 1, max(job.demand, row.demand)
                job.size += row.endpoints.size
            elif not row.key.size:
                marker = slot
            elif row.seen > own.seen:
                own, has_own = row, True
            job.time = max(job.time, row.time)
            if (<Table>self.store.tables[row.table]).dated:
                dated_time = max(dated_time, row.time)
            slot = self.store.with_name(JOB_NAMES, graph, name, slot)
        # A column's time is preferred to a record's timestamp, which is on another clock.
        job.time = job.time if dated_time < 0 else dated_time
        job.marker = marker if has_own or not job.members else 0
        _decide_status(&job, &own if has_own else NULL, marker != 0)
        return job

    cdef int _count(self, JobStatus status, int step) except -1:
        """Keep the counts of waiting jobs, which problems.py reports."""
        cdef Table table = self.store.tables[ADOPTED]
        notes = table.notes
        if status == NO_WORKER:
            notes.jobs_without_workers = max(0, notes.jobs_without_workers + step)
        elif status == NO_ROW:
            notes.jobs_without_rows = max(0, notes.jobs_without_rows + step)
        else:
            return 0
        return self.store.touch(table)


cdef inline void _decide_status(JobSummary* job, const Row* own, bint was_deleted) noexcept:
    """Follow the table at the top of this file. `own` is the job's own row, or NULL."""
    if own != NULL and not own.flags & LIVE:
        return
    if own != NULL and own.demand:
        job.demand = own.demand
    if job.members:
        job.status = SERVED if job.demand and (own != NULL or not was_deleted) else NO_ROW
    elif own != NULL:
        job.status = NO_WORKER
