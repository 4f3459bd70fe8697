"""A changed record of the state topic is refused by name, and never read as another."""

import struct
import zlib

from streamcover.service.state import format as state_format
from streamcover.service.state.format import (
    HEAD_KEY,
    Chunk,
    DamagedRecord,
    Head,
    NewerRecord,
    Position,
)
from tests.fuzz.mutation import mutate

HEADER = struct.Struct(">4sHI")


def resealed(key, value, body):
    """With a good checksum, so that the damage gets as far as the body's parser."""
    magic, version, _ = HEADER.unpack_from(value)
    return HEADER.pack(magic, version, zlib.crc32(key + body)) + body


def read(key, value):
    """None if the record is refused."""
    try:
        if key == HEAD_KEY:
            return state_format.decode_head(value)
        state_format.parse_chunk_key(key)
        return state_format.decode_chunk(key, value)
    except (DamagedRecord, NewerRecord):
        return None


def case(rng, seen):
    positions = {"edges": Position(id=rng.choice([None, "é"]), offset=rng.getrandbits(40))}
    head = Head(
        group="g",
        partition=0,
        partitions=1,
        inputs=positions,
        output_topic="out",
        outputs=positions,
        clock=(1, 2),
        chain=rng.getrandbits(52),
    )
    chunk = Chunk(head.chain, rng.randbytes(rng.randrange(40)))
    chunk_key = state_format.chunk_key("a", rng.randrange(1000))
    for key, original, value in (
        (HEAD_KEY, head, state_format.encode_head(head)),
        (chunk_key, chunk, state_format.encode_chunk(chunk_key, chunk)),
    ):
        body = value[HEADER.size :]
        assert read(key, resealed(key, value, body)) == original
        for _ in range(30):
            other_key, other_value = mutate(rng, key), mutate(rng, value)
            assert other_key == key or read(other_key, value) is None
            assert other_value == value or read(key, other_value) is None
            opened = read(key, resealed(key, value, mutate(rng, body)))
            seen["resealed and refused" if opened is None else "resealed and opened"] += 1
