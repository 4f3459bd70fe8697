"""The data that the mirror's functions share. They take it as `m`, and state.pxd describes it."""

from streamcover.engine.memory.buffer cimport from_str, release

from collections import deque


cdef class MirrorState:
    def __cinit__(self, settings, RowStore store not None, screen, *, routed, one_topic):
        self.settings, self.store = settings, store
        self.routed, self.one_topic = routed, one_topic
        self.default_graph = from_str(settings.default_graph)
        self.has_graphs = bool(settings.debezium_graph_column)
        self.keeps_lists = bool(settings.debezium_vertices_column)
        self.ttl = round((settings.ttl or 0) * 1000)
        self.junction = Junction(store, expires=self.ttl > 0)
        self.joins, self.max_endpoints = bool(settings.edge_column), settings.max_endpoints
        self.max_edge_bytes = settings.max_edge_bytes
        self.screen, self.ruled_out = screen, deque()
        self.splits_demands = settings.demands == "split"

    def __dealloc__(self):
        release(&self.filled_in)
        release(&self.name)
        release(&self.prefixed)
        release(&self.endpoints)
        release(&self.ids)
        release(&self.sorting)
