"""Deals with input that the service has not read, where a move changes what its keys mean."""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Container, Iterator
from contextlib import suppress

from streamcover.admin.deployment import Deployment
from streamcover.admin.move.inputs import Inputs
from streamcover.admin.move.spill import Spill
from streamcover.errors import StreamcoverError
from streamcover.kafka.fetch import Place
from streamcover.kafka.partitioner import key_hash
from streamcover.routing.router import Original
from streamcover.service.state.format import Position
from streamcover.wire.decoder import Decoder
from streamcover.wire.reasons import Rejected


async def divide_unread(target: Deployment, inputs: Inputs, spill: Spill) -> Counter[int]:
    """Spill the unread input for the new engines, and return how many records each gets.

    Adding partitions moves keys, so an unread event can lie in a partition that its graph is
    leaving. No engine could read it later, so the move applies it, and advances `inputs.kept` past
    it.
    """
    decoder, engines = Decoder(target.settings), target.settings.partitions
    counts: Counter[int] = Counter()
    for place, position in list(inputs.kept.items()):
        async for records in _read(target, place, position):
            queues = defaultdict(list)
            for record in records:
                graph = _graph_of(decoder, record)
                queues[key_hash(graph) % engines if graph else place.partition].append(record)
            for home, queue in queues.items():
                counts[home] += spill.add(("unread", home, home == place.partition), queue)
            inputs.kept[place] = Position(id=position.id, offset=records[-1].offset + 1)
    return counts


def unread_lots(spill: Spill, number: int) -> Iterator[list[Original]]:
    """Yield an engine's unread records. Those from other partitions are older, so go first."""
    for is_own in (False, True):
        yield from spill.lots(("unread", number, is_own))


async def require_graph_fields(target: Deployment, inputs: Inputs, graphs: Container[str]) -> None:
    """Raise if an unread event names its graph only by its key.

    A router ignores keys, so such an event would go to the default graph.
    """
    old = Decoder(target.settings.model_copy(update={"graph_from_key": True}))
    new = Decoder(target.settings)
    for place, position in (inputs.kept | inputs.chosen).items():
        async for records in _read(target, place, position):
            for record in records:
                graph = _graph_of(old, record)
                if graph in graphs and graph != _graph_of(new, record):
                    raise StreamcoverError(
                        f"offset {record.offset} of {place} names its graph only by its key, which "
                        "a router ignores: have producers add a graph field, and let the service "
                        "catch up before you set repartition"
                    )


async def _read(target: Deployment, place: Place, at: Position) -> AsyncIterator[list[Original]]:
    if reader := target.reader(*place):
        async for lot in reader.scan(at.offset, await reader.stable_end()):
            yield [Original(*place, r.offset, r.timestamp, r.key, r.value, r.headers) for r in lot]


def _graph_of(decoder: Decoder, record: Original) -> str | None:
    """None unless the record is a valid event."""
    with suppress(Rejected):
        if step := decoder.read(record):
            return step.graph
    return None
