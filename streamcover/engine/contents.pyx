"""Lists all that an engine holds, with enough detail to build the same graphs again.

Reading graph by graph would scan every slot once for each graph. These functions scan them once.
"""

from streamcover.engine.events cimport NO_TIME
from streamcover.engine.memory.buffer cimport to_str
from streamcover.engine.memory.labels cimport label_text
from streamcover.engine.queries cimport view_edge, view_vertex
from streamcover.engine.store.expiry cimport last_seen
from streamcover.engine.store.layout cimport (
    LIVE, OWN_CAPACITY, OWN_COST, Vertex, edge_at, graph_at, graph_of, vertex_at,
)


cdef tuple page_all_vertices(Engine* engine, size_t cursor, size_t limit):
    cdef Vertex* vertex
    page = []
    while cursor < engine.store.vertex_pool.top:
        vertex = vertex_at(&engine.store, cursor)
        if vertex.flags & LIVE:
            if <size_t>len(page) == limit:
                return page, cursor
            graph = to_str(label_text(&graph_at(&engine.store, vertex.graph).label))
            stated = vertex.flags & OWN_COST != 0, vertex.flags & OWN_CAPACITY != 0
            page.append((graph, view_vertex(engine, cursor), *stated))
        cursor += 1
    return page, None


cdef tuple page_all_edges(Engine* engine, size_t cursor, size_t limit):
    page = []
    while cursor < engine.store.edge_pool.top:
        if edge_at(&engine.store, cursor).flags & LIVE:
            if <size_t>len(page) == limit:
                return page, cursor
            graph = to_str(label_text(&graph_of(&engine.store, cursor).label))
            seen = last_seen(&engine.expiry, cursor)
            page.append((graph, view_edge(engine, cursor), None if seen == NO_TIME else seen))
        cursor += 1
    return page, None
