"""What the input says, worked out with nothing from the product. It knows the plain spelling."""

import json
from collections import defaultdict
from fractions import Fraction


class Malformed(Exception):
    """The service must reject this record."""


class Graphs:
    """One partition's graphs. A vertex is `(graph, id)`, and an edge `(graph, id or endpoints)`."""

    def __init__(self):
        self.edges = {}
        self.incident = defaultdict(set)
        self.capacities = {}
        self.touched_edges = set()
        self.touched_vertices = set()

    def apply(self, key, value):
        """Raises `Malformed`, and changes nothing, if the record is no event."""
        try:
            event = json.loads(value.decode("utf-8-sig"), parse_float=Fraction)
            graph = _name(event["graph"]) if "graph" in event else (key or b"default").decode()
            getattr(self, "_on_" + event["op"])(graph, event)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise Malformed(repr(error)) from error

    def _on_insert(self, graph, event):
        ends, demand = _endpoints(event), _positive(event.get("demand", 1))
        edge = graph, identity(event)
        self._drop(edge)
        self.edges[edge] = ({(graph, end) for end in ends}, demand)
        for end in ends:
            self.incident[graph, end].add(edge)

    def _on_delete(self, graph, event):
        self._drop((graph, identity(event)))

    def _on_vertex(self, graph, event):
        vertex = graph, _name(event["id"])
        if event.get("cost", 0) < 0:
            raise ValueError("negative cost")
        if "capacity" in event:
            stated = event["capacity"]
            self.capacities[vertex] = None if stated is None else _positive(stated)
            self.touched_vertices.add(vertex)

    def _on_remove_vertex(self, graph, event):
        self._forget((graph, _name(event["id"])))

    def _on_clear(self, graph, event):
        for vertex in [v for v in {*self.incident, *self.capacities} if v[0] == graph]:
            self._forget(vertex)

    def _forget(self, vertex):
        for edge in list(self.incident[vertex]):
            self._drop(edge)
        del self.incident[vertex]
        self.capacities.pop(vertex, None)

    def _drop(self, edge):
        self.touched_edges.add(edge)
        ends, _ = self.edges.pop(edge, ((), 0))
        for end in ends:
            self.incident[end].remove(edge)
        self.touched_vertices.update(ends)


def _name(value):
    if isinstance(value, bool) or value == "":
        raise ValueError("not an id")
    if isinstance(value, str):
        return value
    if value.denominator != 1:
        raise ValueError("fractional id")
    return str(value.numerator)


def _positive(number):
    if isinstance(number, bool | float) or number <= 0:
        raise ValueError("not an amount")
    return number


def _endpoints(event):
    named = event["vertices"] if "vertices" in event else (event["u"], event["v"])
    if not named:
        raise ValueError("no endpoints")
    return tuple(sorted({_name(each) for each in named}))


def identity(event):
    return _name(event["id"]) if "id" in event else _endpoints(event)
