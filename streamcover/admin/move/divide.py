"""Divides the old engines' graphs and rows among the new engines.

Each vertex and edge is turned into an event, as in `export`, and goes where the running service
would send that event. With a router, the router itself decides, and so learns where each edge is.
Without one, a graph goes where Java's partitioner sends its name.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from streamcover.admin.export import Edge, Vertex, contents
from streamcover.admin.move.blank import blank_state
from streamcover.admin.move.source import Source
from streamcover.admin.move.spill import Spill, in_lots
from streamcover.engine.events import EventBatch
from streamcover.engine.views import Stats
from streamcover.errors import StreamcoverError
from streamcover.kafka.partitioner import key_hash
from streamcover.pipeline import Pipeline
from streamcover.routing.directory import EVERY_PART, SHORTAGES
from streamcover.routing.router import Router
from streamcover.rows.store import RowStore
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import ROUTER, Stage
from streamcover.service.state.format import Head
from streamcover.text import quoted
from streamcover.wire.packed import pack
from streamcover.wire.screening import Screen

_LOT_EVENTS = 20_000
_USE_A_ROUTER = "set repartition, which works with any keys"


class DoesNotFit(StreamcoverError):
    def __init__(self, subject: str, cause: str) -> None:
        super().__init__(f"{subject} cannot be moved intact with these settings: {cause}")


@dataclass
class Totals:
    edges: int = 0
    rows: int = 0
    copies: int = 0
    cost: float = 0

    def add(self, stats: Stats) -> None:
        self.edges += stats.edges
        self.copies += stats.copies
        self.cost += stats.cost


class Division:
    """Fills the spill's queues `("events", new engine)` and `("rows", old stage)`."""

    def __init__(self, settings: ServiceSettings, source: Source, spill: Spill) -> None:
        self.totals = Totals()
        self.warnings: list[str] = []
        self.graphs: set[str] = set()
        self.router: Router | None = None
        self.clocks: dict[int, int] = {}
        """For each new stage, the latest event time of the old engines that it takes from."""
        self.anchors: dict[int, tuple[int, int]] = {}
        """For each new stage, the latest `clock` in those engines' heads."""
        self.rows: dict[int, list[int]] = defaultdict(list)
        """For each new stage, the old stages whose rows it takes."""
        self._settings, self._source, self._spill = settings, source, spill
        self._engines = settings.partitions
        is_direct = not (settings.repartition or source.router)
        self._keeps_partitions = is_direct and self._engines == len(source.engines)
        """Each graph keeps its partition, so it does not matter how producers chose that."""
        self.goes_by_key = (
            not (settings.repartition or self._keeps_partitions) and self._engines > 1
        )
        self._screen = Screen(settings, settings.repartition_spread)

    async def run(self, *, lenient: bool) -> None:
        settings, source = self._settings, self._source
        has_tables = any(map(settings.holds_table, settings.source_topics))
        if self.goes_by_key and (has_tables or settings.schema_registry_url):
            raise StreamcoverError(
                "there is no telling which partition a table's row, or a record with a registry's "
                f"schema, will go to now: {_USE_A_ROUTER}"
            )
        if settings.repartition:
            self.router = await blank_state(Stage(settings, ROUTER))
        if source.router:
            self._keep_rows(ROUTER, await source.router_rows())
        for point in source.engines:
            self._divide(point.head, await source.load(point, self.warnings, lenient=lenient))

    def _divide(self, head: Head, pipeline: Pipeline) -> None:
        old, core = head.partition, pipeline.core
        self.totals.add(core.stats())
        self._keep_rows(old, pipeline.intake.tables.store)
        # Behind a router, all engines follow one clock.
        reached = (
            {ROUTER, *range(self._engines)}
            if self.router
            else {old}
            if self._keeps_partitions
            else set()
        )
        for lot in in_lots(contents(core), _LOT_EVENTS):
            for number, events in self._events_by_engine(old, lot).items():
                self._spill.add(("events", number), events)
                reached.add(number)
        if (clock := core.clock) is not None:
            for number in reached:
                self.clocks[number] = max(clock, self.clocks.get(number, clock))
                if head.clock:
                    self.anchors[number] = max(head.clock, self.anchors.get(number, head.clock))

    def _events_by_engine(self, old: int, lot: list[Vertex | Edge]) -> dict[int, list[bytes]]:
        """Return the packed events for each new engine."""
        batch, queues = EventBatch(), defaultdict(list)
        for item in lot:
            item.add_to(batch)
            self.graphs.add(item.graph)
        for place, problem in self._screen.ruled_out(batch).items():
            raise DoesNotFit(f"the graph {quoted(lot[place].graph)}", problem.message)
        direct = ([self._new_partition(old, item.graph)] for item in lot)
        places = self._routed(self.router, batch) if self.router else direct
        for numbers, (event, _) in zip(places, pack(batch), strict=True):
            for number in numbers:
                queues[number].append(event)
        return queues

    def _routed(self, router: Router, batch: EventBatch) -> Iterator[list[int]]:
        places = router.core.place(batch, ())
        router.core.flush()  # Its journal is not needed, since it gets a snapshot.
        for _, place in places:
            if place in SHORTAGES:
                raise DoesNotFit("the graphs", f"the router rejects some as {SHORTAGES[place]}")
            parts = 1 if place < EVERY_PART else self._settings.spread
            yield [(place % EVERY_PART + part) % self._engines for part in range(parts)]

    def _new_partition(self, old: int, graph: str) -> int:
        source = self._source
        if self.goes_by_key and not source.router and key_hash(graph) % len(source.engines) != old:
            raise StreamcoverError(
                f"the graph {quoted(graph)} is on partition {old}, which is not where Java's "
                "partitioner sends its name, so there is no telling where its events will go now: "
                f"{_USE_A_ROUTER}"
            )
        return old if self._keeps_partitions else key_hash(graph) % self._engines

    def _keep_rows(self, old: int, store: RowStore) -> None:
        if store.tables and not self.goes_by_key:
            self.rows[ROUTER if self.router else old if self._keeps_partitions else 0].append(old)
            for chunks in store.slices():
                self._spill.add(("rows", old), chunks)
        self.totals.rows += sum(table.rows for table in store.tables)
