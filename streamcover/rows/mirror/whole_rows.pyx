"""Applies the changes of rows that are each a whole edge, or the terms of one vertex."""

from libc.stdint cimport int64_t, uint32_t

from streamcover.engine cimport events
from streamcover.engine.events cimport KEEP, NO_TIME, Event
from streamcover.engine.memory.buffer cimport (
    Reader, Text, extend, put_bytes, put_text, same_text, take_text,
)
from streamcover.rows.entry cimport KEEPS_NAME, LIVE, TWIN, Row, is_nameless
from streamcover.rows.mirror.effects cimport (
    check_room, check_settings, drain, give, note_incomplete, note_unknown_row, remove_row,
    remove_same_key, skip_next_tombstone, store_row, take_back,
)
from streamcover.rows.mirror.lookup cimport (
    find_by_key, find_by_name, find_old, has_name, is_live, is_repeat, is_same_table, may_remove,
    name_of, precedes_truncate, states_old,
)
from streamcover.rows.mirror.state cimport (
    AMBIGUOUS, APPLIED, CREATE, DELETE, FOREIGN, HAS_TWIN, KEY_REPEATED, READ, UNAVAILABLE,
    UNIDENTIFIED, UPDATE, UPSERT, Identity, no_text, stored_endpoints,
)
from streamcover.rows.store cimport ADOPTED, EDGE_NAMES, VERTEX_NAMES, Table


cdef int put_row(MirrorState m, RawChange* change) except -1:
    """Apply a new or changed row, and return a RowVerdict.

    Before and after, each name has at most one live row, and the engine has been sent what that row
    gives. So whatever else happens to the change, what its row gave under an old name is taken back
    before a new name is taken.
    """
    cdef uint32_t old = find_old(m, change)
    cdef int verdict = _complete_and_check(m, change, old)
    if verdict != APPLIED or not _takes_effect(m, change, old):
        _withdraw(m, change, old)
        return verdict if change.live else APPLIED

    cdef Row row = Row(LIVE, m.table.number, change.seen, -1, change.key, change.new.graph,
                       no_text(), 0, change.new.count, no_text())
    cdef uint32_t holder = _choose_name(m, change, old, &row)
    if change.op == UPDATE and not (old or holder):
        if _is_unidentified(m, change):
            return UNIDENTIFIED
        note_unknown_row(m, change)
    if old and old != holder:
        verdict = _leave_old_name(m, change, old)
    return _take_name(m, change, old, holder, &row) or verdict


cdef int delete_row(MirrorState m, const RawChange* change) except -1:
    """Apply a delete, and return a RowVerdict."""
    cdef uint32_t slot = find_old(m, change)
    cdef Row row
    cdef bint has_twin = False
    if not slot and _is_unidentified(m, change):
        return UNIDENTIFIED
    if slot:
        m.store.read(slot, &row)
        has_twin = row.flags & TWIN
        if change.other_key.size:
            _keep_list_for_new_key(m, change, slot)
        remove_row(m, slot, change.time)
        if not states_old(change):
            remove_same_key(m, change, 0)
    elif change.shape != FOREIGN and not m.table.vertices:
        _delete_unknown(m, change)
    skip_next_tombstone(m, m.root.number, change.key)
    if change.shape == FOREIGN:
        skip_next_tombstone(m, ADOPTED, change.old.name)
    return HAS_TWIN if has_twin else APPLIED


cdef bint _is_unidentified(MirrorState m, const RawChange* change) noexcept:
    """Whether nothing in a change says which edge or vertex its old row was."""
    if change.key.size and (change.unique or not m.root.keys_repeat):
        return False
    return not (change.old.graph.size and (change.old.name.size or change.old.count)) and (
        change.op == DELETE or m.has_graphs or not change.new.name.size
    )


# Whether the new row gives anything


cdef int _complete_and_check(MirrorState m, RawChange* change, uint32_t old) except -1:
    """Fill in what the record left out, and check the settings. Return a RowVerdict."""
    if change.partial and not _fill_in(m, change, old or find_by_key(m, change, change.other_key)):
        return UNAVAILABLE
    return check_settings(m, change)


cdef bint _fill_in(MirrorState m, RawChange* change, uint32_t slot) except -1:
    """Take the graph and the endpoints that the record left out from the stored row in `slot`.

    Debezium leaves out large values that have not changed. Return False if some stay unknown.
    """
    cdef Identity* new = &change.new
    cdef uint32_t i
    cdef Row row
    cdef Text text
    if not slot and new.name.size:
        slot = find_by_name(m, change, new, &text)
    if not (slot and m.store.read(slot, &row)) or new.count not in (0, row.count):
        return False
    # The row's own bytes will be replaced, so they are copied, after the array that points to them.
    m.filled_in.size = 0
    extend(&m.filled_in, row.count * sizeof(Text))
    put_text(&m.filled_in, row.graph)
    put_bytes(&m.filled_in, row.endpoints.data, row.endpoints.size)
    cdef Text* ids = <Text*>m.filled_in.data
    cdef Reader copied = Reader(<const char*>(ids + row.count), NULL)
    text = take_text(&copied)
    new.graph = new.graph if new.graph.size else text
    for i in range(row.count):
        text = take_text(&copied)
        ids[i] = new.endpoints[i] if new.count and new.endpoints[i].size else text
    new.endpoints, new.count = ids, row.count
    return row.count or m.table.vertices


cdef inline bint _takes_effect(MirrorState m, const RawChange* change, uint32_t old) noexcept:
    if not change.live or precedes_truncate(m, change):
        return False
    return not change.needs_old or is_live(m, old)


# A row that gives an edge or terms


cdef uint32_t _choose_name(
    MirrorState m, const RawChange* change, uint32_t old, Row* row
) except? 0:
    """Set the row's name, and return the slot of the row that holds that name now, or 0.

    A live row keeps a prefixed name, and also a name that an earlier key gave it.
    """
    cdef Row before
    if change.unique and old and m.store.read(old, &before) and before.flags & LIVE:
        if has_name(&before, &change.new, m.table) or (
            before.flags & KEEPS_NAME and same_text(before.graph, change.new.graph)
        ):
            row.name, row.flags = before.name, row.flags | before.flags & KEEPS_NAME
            return old
    return find_by_name(m, change, &change.new, &row.name)


cdef int _leave_old_name(MirrorState m, const RawChange* change, uint32_t old) except -1:
    """Deal with a stored row that has the change's key but another name. Return a RowVerdict.

    As a rule it is the same row, so its old edge must go. If it is a different row, it stays, and
    the topic's root records that keys have been seen to repeat.
    """
    cdef Row before
    m.store.read(old, &before)
    if not _is_different_row(change, &before, m.table):
        remove_row(m, old, change.time)
        return APPLIED
    cdef bint is_ambiguous = change.op == UPSERT and not m.root.key_seen_twice
    m.root.key_seen_twice = True
    m.root.keys_repeat = _count_same_key(m, change) > 1
    m.store.touch(m.root)
    return AMBIGUOUS if is_ambiguous else APPLIED


cdef bint _is_different_row(const RawChange* change, const Row* row, Table table) noexcept:
    """Whether a stored row with the change's key, but another name, is not the change's own row.

    A create is always a new row. A snapshot's row is new if that snapshot has sent the stored one
    too. A flattened edge with no op could be either, and is taken to be new.
    """
    if change.unique or change.op == UPDATE or not row.key.size:
        return False
    if change.op == UPSERT:
        return not table.vertices
    return change.op == CREATE or not change.snapshot or row.seen >= table.began


cdef uint32_t _count_same_key(MirrorState m, const RawChange* change) noexcept:
    cdef uint32_t count = 0, slot = m.store.with_key(m.root.number, change.key, 0)
    cdef Row row
    while slot and m.store.read(slot, &row):
        count += is_same_table(row.table, m.table)
        slot = m.store.with_key(m.root.number, change.key, slot)
    return count


cdef int _take_name(
    MirrorState m, const RawChange* change, uint32_t old, uint32_t holder, Row* row
) except -1:
    """Give the engine the row's edge or terms, and store the row in place of the name's holder.

    Nothing happens if a later row has the name, or if there is no room. Return a RowVerdict.
    """
    if holder and _is_later_row(m, change, holder):
        return APPLIED
    cdef int verdict = APPLIED if holder else check_room(m)
    if verdict != APPLIED:
        return verdict
    row.endpoints = stored_endpoints(m, &change.new)
    if not m.table.vertices:
        row.demand, row.time = change.amount, max(change.time, -1) if m.ttl else -1
    if is_live(m, holder):
        verdict = _replace_holder(m, change, holder, holder == old, row)
    give(m, change, row.name)
    if m.root.keys_repeat and not change.unique:
        row.key = no_text()  # The key identifies nothing, so it stays out of the index.
    store_row(m, change, holder, row)
    return verdict


cdef bint _is_later_row(MirrorState m, const RawChange* change, uint32_t holder) noexcept:
    """Whether the holder is another row that was sent after the change, but arrived before it."""
    cdef Row other
    if not m.routed:
        return False
    m.store.read(holder, &other)
    return other.seen > change.seen and not same_text(other.key, change.key)


cdef int _replace_holder(
    MirrorState m, const RawChange* change, uint32_t holder, bint is_old, Row* row
) except -1:
    """Carry over what outlasts the live row that holds the name. Return a RowVerdict."""
    cdef Row other
    m.store.read(holder, &other)
    row.time = max(row.time, other.time) if m.ttl else -1
    row.flags |= _twin_flag(change, &other, m.table, is_old)
    if row.demand == other.demand and same_text(row.endpoints, other.endpoints):
        return APPLIED
    if not _shares_an_endpoint(&other, &change.new):
        # No owner can be kept. A full engine may refuse the new edge, and the old one must go.
        take_back(m, &other, change.time)
    return KEY_REPEATED if change.key.size and is_repeat(change, &other, m.table) else APPLIED


cdef int _twin_flag(const RawChange* change, const Row* other, Table table, bint is_old) noexcept:
    """Return TWIN if an edge with no id may now stand for two rows, and else 0.

    Nothing is known of twins if the record names no table. A new snapshot starts the count again.
    """
    if not is_nameless(other.name) or table.number == table.root:
        return 0
    if change.op == READ and other.seen < table.began:
        return 0
    return other.flags & TWIN if is_old or other.table == ADOPTED else TWIN


cdef bint _shares_an_endpoint(const Row* row, const Identity* new) noexcept:
    cdef Reader stored = Reader(row.endpoints.data, NULL)
    cdef Text endpoint
    cdef uint32_t i, _
    for _ in range(row.count):
        endpoint = take_text(&stored)
        for i in range(new.count):
            if same_text(endpoint, new.endpoints[i]):
                return True
    return False


# A row that gives nothing


cdef int _withdraw(MirrorState m, const RawChange* change, uint32_t old) except -1:
    """Take back what a row gave, because it is now marked as deleted or is not valid.

    A vertex that the row names is drained even if the row has never been live.
    """
    cdef Row row
    cdef const Identity* new = &change.new
    note_incomplete(m, m.root)
    old = _find_withdrawn(m, change, old)
    cdef bint had_name = old and m.store.read(old, &row) and has_name(&row, new, m.table)
    if old:
        remove_row(m, old, NO_TIME)
        if change.op == UPDATE and not states_old(change):
            remove_same_key(m, change, 0)
    if not m.table.vertices:
        return _keep_list(m, change)
    if new.graph.size and new.name.size and change.shape != FOREIGN and not had_name:
        if not m.store.with_name(VERTEX_NAMES, new.graph, new.name, 0):
            drain(m, new.graph, new.name)
    return 0


cdef uint32_t _find_withdrawn(MirrorState m, const RawChange* change, uint32_t old) except? 0:
    """Return `old` unless it is a different row. With no `old`, try the row's new name."""
    cdef Row row
    cdef Text name
    if not old and change.shape != FOREIGN:
        old = find_by_name(m, change, &change.new, &name)
        return old if old and may_remove(m, change, old) else 0
    if old and m.store.read(old, &row) and _is_different_row(change, &row, m.table):
        return old if has_name(&row, &change.new, m.table) else 0
    return old


cdef int _keep_list(MirrorState m, const RawChange* change) except -1:
    """Store a withdrawn row's list of endpoints, since the update that mends it may lack that."""
    cdef Row row
    cdef const Identity* new = &change.new
    cdef uint32_t i
    if not (m.keeps_lists and change.unique and new.graph.size and new.count):
        return 0
    for i in range(new.count):
        if not new.endpoints[i].size:
            return 0
    if m.store.slots.used < m.store.max_rows and change.seen >= m.table.truncated:
        row = Row(0, m.table.number, change.seen, m.clock if m.ttl else -1, change.key, new.graph,
                  no_text(), 0, new.count, stored_endpoints(m, new))
        m.store.put(0, &row)
    return 0


# A row that is deleted


cdef int _keep_list_for_new_key(MirrorState m, const RawChange* change, uint32_t slot) except -1:
    """Store the row's endpoints under its new key, in a row that is not live.

    A change of key comes as a delete and a create, and the create may lack an unchanged list.
    """
    cdef Row row
    if m.store.slots.used < m.store.max_rows and not find_by_key(m, change, change.other_key):
        m.store.read(slot, &row)
        row.flags, row.table = 0, m.table.number
        row.key, row.name = change.other_key, no_text()
        m.store.put(0, &row)
    return 0


cdef int _delete_unknown(MirrorState m, const RawChange* change) except -1:
    """Pass on the delete of a row that is not stored, unless another row holds its name.

    The engine counts it as an unknown delete, or deletes an edge that a plain event has inserted.
    """
    cdef Identity old = change.old
    cdef int64_t time = NO_TIME if m.table.dated else change.time
    old.graph = old.graph if old.graph.size else m.default_graph
    cdef Text name = name_of(m, &old)
    cdef Event event = Event(
        events.DELETE, m.position, 0 if old.name.size else old.count, KEEP, KEEP, time, KEEP
    )
    if name.size and not m.store.with_name(EDGE_NAMES, old.graph, name, 0):
        m.batch.add(&event, old.graph, old.name, old.endpoints)
    return 0
