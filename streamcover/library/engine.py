"""One changing graph and its cover, with no Kafka."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from types import EllipsisType
from typing import Any

from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.engine.settings import Effort, Placement, Undeclared
from streamcover.engine.views import LATEST_STATE_VERSION, StateError
from streamcover.library import inputs
from streamcover.library.certificate import Certificate
from streamcover.library.inputs import GRAPH, Id, Number
from streamcover.library.readout import read_certificate

_EVENTS_PER_FLUSH = 4096


@dataclass(frozen=True, slots=True, kw_only=True)
class Change:
    """`vertex` now has `copies`, which is `delta` more than before."""

    vertex: str
    copies: int
    delta: int


class Engine:
    """Keeps a cheap cover of one graph while edges come and go. Use it from one thread at a time.

    Change the graph with `set_vertex`, `insert`, `delete`, `remove_vertex` and `clear`. Read the
    result at any time with `cover`, `changes`, `owner` and `certificate`.

    Ids and numbers follow the rules of events: `7` and `"7"` are one vertex, and ids come back as
    strings. A call that breaks a rule raises InputError and changes nothing. An engine can be
    copied or pickled. The new one has the same graph, cover and unread changes, and is independent.

    The arguments are the service's settings of the same names. A vertex that was not declared has
    `default_cost` and `default_capacity`. By default a vertex's copies share their load, and with
    `placement="copy"` each edge lies whole in one numbered copy. `clock` gives the time in seconds.
    It is read at each call, and only if there is a `scale_down_delay`.
    """

    def __init__(
        self,
        *,
        effort: Effort = "default",
        default_cost: Number = 1,
        default_capacity: Number | None = None,
        max_moves: float | None = None,
        scale_down_delay: float = 0,
        placement: Placement = "vertex",
        undeclared_vertices: Undeclared = "serve",
        clock: Callable[[], float] = time.time,
    ) -> None:
        rules = max_moves, scale_down_delay, placement, undeclared_vertices
        settings = inputs.to_settings(effort, default_cost, default_capacity, *rules)
        self._arguments = settings.effort, settings.default_cost, settings.default_capacity, *rules
        self._clock = clock if settings.scale_down_delay else None
        self._core = Core(settings)
        self._unflushed = 0
        self._copies: dict[str, int] = {}
        self._deltas: dict[str, int] = {}
        self._excess: dict[str, int] = {}

    def __getstate__(self) -> dict[str, Any]:
        self._flush()
        return vars(self) | {
            "_core": (self._core.snapshot_version, self._core.snapshot()),
            "_copies": dict(self._copies),
            "_deltas": dict(self._deltas),
            "_excess": dict(self._excess),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        version, chunks = state["_core"]
        if version > LATEST_STATE_VERSION:
            raise StateError("this engine was pickled by a later release of streamcover")
        core = Core(inputs.to_settings(*state["_arguments"]))
        for chunk in chunks:
            core.load(chunk)
        core.resume()
        vars(self).update(state, _core=core)

    def set_vertex(
        self,
        vertex: Id,
        *,
        cost: Number | EllipsisType = ...,
        capacity: Number | EllipsisType | None = ...,
        max_copies: Number | EllipsisType | None = ...,
    ) -> None:
        """Declare a vertex, or change its cost, capacity or limit.

        An argument that is left out keeps its value. A `capacity` or `max_copies` of None means no
        limit, and a `max_copies` of 0 drains the vertex.
        """
        batch = EventBatch()
        batch.vertex(
            0,
            GRAPH,
            inputs.to_id(vertex, "vertex"),
            None if cost is ... else inputs.to_cost(cost),
            None if capacity is ... else inputs.to_capacity(capacity),
            None if max_copies is ... else inputs.to_limit(max_copies),
        )
        self._apply(batch)

    def insert(
        self,
        *endpoints: Id,
        id: Id | None = None,  # noqa: A002
        demand: Number = 1,
        owner: Id | None = None,
        copy: int | None = None,
    ) -> None:
        """Add an edge, or replace the one with this `id` or, with no id, these endpoints.

        `owner` and `copy` say where a new edge runs already. It starts there if it can.
        """
        inputs.check_endpoint_count(endpoints)
        batch = EventBatch()
        batch.insert(
            0,
            GRAPH,
            *_edge(id, endpoints),
            inputs.to_demand(demand),
            owner=None if owner is None else inputs.to_id(owner, "owner"),
            copy=None if copy is None else inputs.to_copy_number(copy),
        )
        self._apply(batch)

    def delete(self, *endpoints: Id, id: Id | None = None) -> None:  # noqa: A002
        """Delete the edge with this `id` or, with no id, these endpoints, if there is one."""
        batch = EventBatch()
        batch.delete(0, GRAPH, *_edge(id, endpoints))
        self._apply(batch)

    def remove_vertex(self, vertex: Id, *, keep_edges: bool = False) -> None:
        """Delete a vertex and its edges. With `keep_edges`, they only lose that endpoint."""
        batch = EventBatch()
        batch.remove_vertex(0, GRAPH, inputs.to_id(vertex, "vertex"), keep_edges=keep_edges)
        self._apply(batch)

    def clear(self) -> None:
        """Delete every edge and vertex."""
        batch = EventBatch()
        batch.clear(0, GRAPH)
        self._apply(batch)

    @property
    def cost(self) -> float:
        """What the cover costs now."""
        self._catch_up()
        return self._core.stats().cost

    def cover(self) -> dict[str, int]:
        """The copies of each vertex that has any."""
        self._flush()
        return dict(self._copies)

    def excess(self) -> dict[str, int]:
        """Each vertex's copies that are above `max_copies`, or too small for their one edge."""
        self._flush()
        return dict(self._excess)

    def owner(self, *endpoints: Id, id: Id | None = None) -> str | None:  # noqa: A002
        """The vertex that serves an edge, or None if there is no such edge."""
        self._catch_up()
        view = self._core.edge(GRAPH, *_edge(id, endpoints))
        return None if view is None else view.owner

    def copy_number(self, *endpoints: Id, id: Id | None = None) -> int | None:  # noqa: A002
        """With `placement="copy"`, the owner's copy in which an edge lies. Otherwise None."""
        self._catch_up()
        view = self._core.edge(GRAPH, *_edge(id, endpoints))
        return None if view is None else view.copy

    def changes(self) -> list[Change]:
        """The net changes to the cover since the last call, increases first."""
        self._flush()
        deltas, self._deltas = self._deltas, {}
        return [
            Change(vertex=vertex, copies=self._copies.get(vertex, 0), delta=delta)
            for vertex, delta in sorted(deltas.items(), key=lambda item: (item[1] < 0, item[0]))
        ]

    def certificate(self) -> Certificate[str]:
        """Return the graph and its cover as they are now, after tightening the lower bound."""
        self._flush()
        return read_certificate(self._core)

    def _advance_clock(self) -> None:
        if self._clock:
            batch = EventBatch()
            batch.advance(inputs.to_time(self._clock()))
            self._core.apply(batch)

    def _catch_up(self) -> None:
        """Before a read, do the work that the engine puts off while changes keep coming."""
        self._advance_clock()
        if self._core.behind:
            self._core.catch_up()

    def _apply(self, batch: EventBatch) -> None:
        self._advance_clock()
        inputs.apply(self._core, batch)
        self._unflushed += 1
        # Only a flush frees what was deleted, and a caller may never read anything.
        if self._unflushed >= _EVENTS_PER_FLUSH:
            self._flush()

    def _flush(self) -> None:
        self._catch_up()
        self._unflushed = 0
        changes = self._core.flush()
        for _, vertex, copies, delta in changes.covers():
            self._excess.pop(vertex, None)
            _store(self._copies, vertex, copies)
            _store(self._deltas, vertex, self._deltas.get(vertex, 0) + delta)
        self._excess.update((vertex, excess) for _, vertex, excess in changes.excesses())


def _store(counts: dict[str, int], vertex: str, count: int) -> None:
    if count:
        counts[vertex] = count
    else:
        counts.pop(vertex, None)


def _edge(name: Id | None, endpoints: tuple[Id, ...]) -> tuple[str | None, list[str]]:
    if name is None:
        inputs.check_endpoint_count(endpoints)
    ids = [inputs.to_id(endpoint, "an endpoint") for endpoint in endpoints]
    return None if name is None else inputs.to_id(name, "id"), ids
