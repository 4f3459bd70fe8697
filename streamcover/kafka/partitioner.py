"""Which partition a key belongs to, and which part of its graph a producer gives an edge."""

import functools
import zlib
from collections.abc import Sequence

from aiokafka.partitioner import murmur2


@functools.lru_cache(maxsize=65_536)
def key_hash(key: str) -> int:
    """As Java's default partitioner hashes it. The partition is this modulo their number."""
    return int(murmur2(key.encode())) & 0x7FFFFFFF


def spread_partition(
    graph: str, name: str | None, endpoints: Sequence[str], spread: int, partitions: int
) -> int:
    """Running deployments depend on this value: an edge's delete must find its insert."""
    identity = (name or "\0".join(sorted(set(endpoints)))) if spread > 1 else ""
    return (key_hash(graph) + zlib.crc32(identity.encode()) % spread) % partitions
