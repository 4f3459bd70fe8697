"""The measures' input, as events and as Kafka records."""

import functools
import itertools
import random
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Final, NamedTuple

import orjson

from benchmarks.workloads import PROFILES, SOURCES, Contact, Event, windowed

DEGREE: Final = 10
_REAL: Final = ("college", "email", "bitcoin", "mathoverflow")


class Record(NamedTuple):
    key: bytes | None
    value: bytes | None
    timestamp: int | None = None


Parcel = tuple[int, bytes, bytes]
"""A partition, a key and a value."""


class Load(NamedTuple):
    warm_up: Sequence[Parcel]
    timed: Sequence[Parcel]
    partitions: int = 1


def sources(data: Path | None) -> tuple[str, ...]:
    return _REAL if data else ("generated",)


@functools.cache
def contacts(source: str, data: Path | None) -> list[Contact]:
    return list(SOURCES[source].contacts(data or Path()))


def graphs(data: Path | None, profile: str, count: int) -> list[list[Event]]:
    """`count` events in all: the sources in turn, each cut to its share, as often as it takes."""
    names = sources(data)
    share = -(-count // len(names))
    streams = (windowed(contacts(n, data), SOURCES[n].window, PROFILES[profile]) for n in names)
    turns = itertools.cycle([list(itertools.islice(stream, share)) for stream in streams])
    result = []
    while count:
        result.append(next(turns)[:count])
        count -= len(result[-1])
    return result


def in_sequence(data: Path | None, profile: str, warm_up: int, timed: int) -> Load:
    """One partition, with one graph after another."""
    parcels: list[Parcel] = []
    for number, events in enumerate(graphs(data, profile, warm_up + timed)):
        key = b"graph-%d" % number
        parcels += [(0, key, value) for value in encoded(events)]
    return Load(parcels[:warm_up], parcels[warm_up:])


def one_graph(data: Path | None, count: int) -> list[bytes]:
    """`mixed` events from the longest source, whose contacts start again when they run out."""
    name = sources(data)[-1]
    endless = itertools.cycle(contacts(name, data))
    return encoded(
        itertools.islice(windowed(endless, SOURCES[name].window, PROFILES["mixed"]), count)
    )


def interleaved(streams: Sequence[Sequence[bytes]], warm_up: int, partitions: int = 1) -> Load:
    """A graph for each stream, taking turns event by event. `warm_up` counts for each graph."""
    places = [(number % partitions, b"graph-%d" % number) for number in range(len(streams))]
    parcels = [
        (partition, key, value)
        for turn in zip(*streams, strict=True)
        for (partition, key), value in zip(places, turn, strict=True)
    ]
    cut = warm_up * len(streams)
    return Load(parcels[:cut], parcels[cut:], partitions)


def encoded(events: Iterable[Event]) -> list[bytes]:
    # orjson leaves a large buffer behind each result, which a copy does not.
    return [bytes(memoryview(orjson.dumps(event))) for event in events]


def random_inserts(edges: int, count: int = 0) -> Iterator[bytes]:
    """A uniform random graph of average degree `DEGREE`. A few edges come twice.

    With a higher `count`, further edges follow between the same vertices.
    """
    vertices = 2 * edges // DEGREE
    draw = random.Random(1).random
    for _ in range(max(edges, count)):
        u = int(draw() * vertices)
        v = (u + 1 + int(draw() * (vertices - 1))) % vertices
        yield b'{"op":"insert","u":"%d","v":"%d"}' % (u, v)
