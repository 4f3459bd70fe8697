"""Reads a whole graph out of an engine."""

from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import lru_cache, partial
from typing import TypeVar

from streamcover.engine.core import Core
from streamcover.library.certificate import Certificate, Edge, Vertex
from streamcover.library.inputs import GRAPH

Item = TypeVar("Item")


def pages(read: Callable[[int], tuple[list[Item], int | None]]) -> Iterator[Item]:
    cursor: int | None = 0
    while cursor is not None:
        page, cursor = read(cursor)
        yield from page


def read_certificate(core: Core) -> Certificate[str]:
    core.tighten()
    stats = core.stats()
    exists = core.graph(GRAPH) is not None
    vertices = list(pages(partial(core.vertices, GRAPH))) if exists else []
    edges = pages(partial(core.edges, GRAPH)) if exists else ()
    return Certificate(
        cost=stats.cost,
        lower_bound=stats.lower_bound,
        limited_bound=stats.limited_bound,
        guarantee=stats.guarantee,
        copies={v.id: v.copies for v in vertices if v.copies},
        vertices={
            v.id: Vertex(
                cost=v.cost,
                capacity=amount(v.capacity) if v.capacity else None,
                max_copies=v.max_copies,
            )
            for v in vertices
        },
        edges=tuple(
            Edge(
                id=e.id,
                endpoints=e.endpoints,
                demand=amount(e.demand),
                owner=e.owner,
                dual=e.dual,
                limited_dual=e.limited_dual,
                copy=e.copy,
            )
            for e in edges
        ),
        premiums={v.id: v.premium for v in vertices if v.premium},
        idle={v.id: v.idle for v in vertices if v.idle},
    )


@lru_cache(maxsize=1024)
def amount(millionths: int) -> Decimal:
    whole, fraction = divmod(millionths, 10**6)
    return Decimal(f"{whole}.{fraction:06}".rstrip("0"))
