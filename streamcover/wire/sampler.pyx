"""Takes a few of each graph's deltas from a batch, with no Python object made for the others."""

from streamcover.engine.changes cimport Changes, CoverChange, take_cover
from streamcover.engine.memory.buffer cimport Reader, Text, read_from, same_text, to_int, to_str


def deltas_by_graph(Changes changes not None, size_t each, size_t graphs):
    cdef Reader reader = read_from(&changes.cover_data)
    cdef Text graph = Text(NULL, 0)
    cdef CoverChange change
    cdef dict found = {}
    cdef list deltas = None
    while reader.at < reader.end:
        change = take_cover(&reader)
        if not same_text(change.graph, graph):
            graph = change.graph
            name = to_str(graph)
            deltas = found.get(name)
            if deltas is None and <size_t>len(found) < graphs:
                deltas = found[name] = []
        if deltas is not None and <size_t>len(deltas) < each:
            deltas.append((to_str(change.vertex), to_int(change.copies), to_int(change.delta)))
    return found
