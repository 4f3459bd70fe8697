"""Finds the stored row that a change is about. Nothing here changes the store.

Each `find_` function returns the row's slot, or 0 if there is no such row. The key is the better
evidence, so it is tried first. The name helps where a record has no key, where keys do not identify
rows, and for adopted edges, whose keys were never seen.
"""

from streamcover.engine.memory.buffer cimport put_byte, put_bytes, put_text, same_text
from streamcover.engine.memory.sorting cimport sort_ids
from streamcover.rows.entry cimport NAMELESS, OF_JOB, is_nameless
from streamcover.rows.mirror.state cimport DELETE, FOREIGN, OWN, UPDATE, no_text, text_of
from streamcover.rows.store cimport ADOPTED, EDGE_NAMES, VERTEX_NAMES


cdef uint32_t find_old(MirrorState m, const RawChange* change) except? 0:
    """Find a whole row as it was before the change: by its key, or else by its old name."""
    cdef uint32_t slot = find_by_key(m, change, change.key)
    cdef Text name = change.old.name if change.old.name.size else change.new.name
    if not slot and change.may_change_graph and change.shape != FOREIGN and not m.table.vertices:
        # An adopted edge has its id for a key, so this finds it in whichever graph it is.
        if (<Table>m.store.tables[ADOPTED]).rows:
            slot = m.store.with_key(ADOPTED, name, 0)
    if slot:
        return slot
    slot = find_by_name(m, change, &change.old, &name)
    return slot if slot and may_remove(m, change, slot) else 0


cdef uint32_t find_by_key(MirrorState m, const RawChange* change, Text key) noexcept:
    """Find the row of the change's table that has this key.

    If two of the table's rows have had one key, the row must also have the change's name, unless
    the record does not give the old one. If the table has no such row, an update or a delete takes
    one from another table of its topic. Its row must exist, so the table has had another name.
    """
    cdef uint32_t own = 0, other = 0, slot
    cdef const Identity* named = &change.old if states_old(change) else &change.new
    cdef Row row
    if m.root.keys_repeat and not change.unique:
        return 0
    slot = m.store.with_key(m.root.number, key, 0)
    while slot and m.store.read(slot, &row):
        if not is_same_table(row.table, m.table):
            other = slot if row.flags & OF_JOB == change.job_row else other
        elif change.unique or not m.root.key_seen_twice or has_name(&row, named, m.table):
            return slot
        else:
            own = slot
        slot = m.store.with_key(m.root.number, key, slot)
    if own:
        return 0 if states_old(change) else own
    return other if _must_exist(change) else 0


cdef uint32_t find_by_name(
    MirrorState m, const RawChange* change, const Identity* row, Text* name
) except? 0:
    """Set `name` to the name that the row can use, and find the row that holds that name now.

    Two tables of edges can use the same id. The row that comes second then gets a prefixed name,
    which is `topic/table/id`.
    """
    cdef uint32_t slot, prefixed_slot
    cdef bint vertices = m.table.vertices
    name[0] = name_of(m, row) if row.graph.size else no_text()
    if not name.size:
        return 0
    slot = m.store.with_name(VERTEX_NAMES if vertices else EDGE_NAMES, row.graph, name[0], 0)
    cdef bint is_available = not slot or _is_of_own_table(m, change, slot)
    if vertices or is_nameless(name[0]) or (is_available and not m.table.prefixes_ids):
        return slot if change.shape != FOREIGN else 0
    cdef bytes prefix = f"{m.table.topic}/{m.table.name}/".encode()
    m.prefixed.size = 0
    put_bytes(&m.prefixed, <const char*>prefix, len(prefix))
    put_bytes(&m.prefixed, name.data, name.size)
    prefixed_slot = m.store.with_name(EDGE_NAMES, row.graph, text_of(&m.prefixed), 0)
    if is_available and not prefixed_slot:
        return slot
    name[0] = text_of(&m.prefixed)
    return prefixed_slot


cdef bint may_remove(MirrorState m, const RawChange* change, uint32_t slot) noexcept:
    """Whether a row that was found only by its name may be taken for the change's own row.

    It may not if the name has passed to a row with another key, whose record arrived first.
    """
    cdef Row row
    m.store.read(slot, &row)
    if row.table == ADOPTED or not (row.key.size and change.key.size):
        return True
    if same_text(row.key, change.key):
        return True
    return not (change.unique or is_blank(row.name)) and row.seen <= change.seen


cdef Text name_of(MirrorState m, const Identity* row) except *:
    """Return the row's id or, for an edge with none, a name made of its set of endpoints."""
    cdef uint32_t i
    if row.name.size or not row.count:
        return row.name
    m.ids.size = m.name.size = 0
    put_bytes(&m.ids, row.endpoints, row.count * sizeof(Text))
    put_byte(&m.name, NAMELESS)
    for i in range(sort_ids(<Text*>m.ids.data, row.count, &m.sorting)):
        put_text(&m.name, (<Text*>m.ids.data)[i])
    return text_of(&m.name)


cdef bint has_name(const Row* row, const Identity* wanted, Table table) noexcept:
    """Whether the stored row has this graph and this id, with a prefix or without."""
    cdef Text name = row.name
    if table.prefixes_ids and name.size > wanted.name.size:
        name = Text(name.data + name.size - wanted.name.size, wanted.name.size)
        if (name.data - 1)[0] != c'/':
            return False
    return wanted.name.size and same_text(row.graph, wanted.graph) and same_text(name, wanted.name)


cdef bint _is_of_own_table(MirrorState m, const RawChange* change, uint32_t slot) noexcept:
    """Any table may take over an adopted edge, or a row of a topic that is no longer read."""
    cdef Row row
    m.store.read(slot, &row)
    cdef Table table = m.store.tables[row.table]
    if table.retired:
        return change.shape != FOREIGN
    return table.root == m.table.root and (is_same_table(row.table, m.table) or _must_exist(change))


cdef inline bint _must_exist(const RawChange* change) noexcept:
    """Whether the change shows that its row was among the topic's rows before."""
    return change.shape == OWN and change.op in (UPDATE, DELETE)
