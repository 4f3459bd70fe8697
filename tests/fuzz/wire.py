"""Mutated records through the scanner, the models, the engine and the encoder."""

import json

from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.pipeline import PipelineSettings
from streamcover.wire import encoder
from streamcover.wire.decoder import Decoder
from streamcover.wire.reasons import Rejected
from streamcover.wire.scanner import nesting
from tests.fuzz.mutation import mutate
from tests.wire.support import Record, by_models
from tests.wire.test_scanner import SETTINGS, random_record


def damaged_record(rng):
    value, key, timestamp, _ = random_record(rng)
    if rng.random() < 0.4:
        value = mutate(rng, value, random_record(rng).value)
    if key and rng.random() < 0.2:
        key = mutate(rng, key)
    return Record(value, key, timestamp)


def case(rng, seen):
    settings = PipelineSettings(**rng.choice(SETTINGS))
    decoder, core = Decoder(settings), Core(settings)
    for _ in range(3):
        records, batch = [damaged_record(rng) for _ in range(40)], EventBatch()
        for record in records:
            assert 0 <= nesting(record.value) <= len(record.value)
            seen["rejected"] += isinstance(by_models(decoder, record), Rejected)
        position = 0
        while position < len(records):
            position = decoder.scan(records, position, batch) + 1
        seen["scanned"] += len(batch)
        core.apply(batch)
        check_output(rng, core.flush(assignments=True))


def check_output(rng, changes):
    """Another JSON parser reads back exactly the changes."""
    where = rng.choice([0, 2**31 - 1]), rng.choice([0, 2**63 - 1])
    lines = b"".join(encoder.lines(changes, *where)).split(b"\n")[:-1]
    pairs = [*encoder.covers(changes, *where, True), *encoder.assignments(changes, *where, True)]
    assert [value for _, value in pairs if value] == lines
    assert all(isinstance(json.loads(key), list) for key, _ in pairs)
    rows = [json.loads(line) for line in lines]
    covers, assignments = rows[: changes.cover_count], rows[changes.cover_count :]
    fields = ("graph", "vertex", "copies", "delta")
    assert [tuple(map(row.get, fields)) for row in covers] == list(changes.covers())
    excesses = [(row["graph"], row["vertex"], row["excess"]) for row in covers if "excess" in row]
    assert excesses == list(changes.excesses())
    assert [(row["graph"], row["edge"], row["vertex"]) for row in assignments] == [
        (graph, edge if isinstance(edge, str) else list(edge), owner)
        for graph, edge, owner in changes.assignments()
    ]
    added, removed = encoder.churn(changes)
    assert added - removed == sum(row["delta"] for row in covers)
