import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from streamcover.engine.events import EventBatch
from streamcover.pipeline import Pipeline, PipelineSettings
from streamcover.wire.decoder import Decoder
from streamcover.wire.reasons import Rejected

ROOT = Path(__file__).resolve().parents[2]
STREAMCOVER = [sys.executable, "-m", "streamcover"]


class Record(NamedTuple):
    value: bytes | None
    key: bytes | None = None
    timestamp: int | None = None
    headers: tuple = ()


class Row(NamedTuple):
    op: str
    graph: str
    name: str | None
    endpoints: tuple[str, ...]
    cost: float | None
    amount: int | None
    time: int | None
    limit: int | None = None
    start: tuple | None = None


def encoded(value):
    if isinstance(value, dict):
        value = json.dumps(value)
    return value.encode() if isinstance(value, str) else value


def record(value, key=None, timestamp=None):
    return Record(encoded(value), encoded(key), timestamp)


def framed(value, schema_id=7):
    return b"\0" + schema_id.to_bytes(4) + encoded(value)


def by_models(decoder, item):
    """The record's event, or the Rejected. Whatever the scanner accepts must be the same."""
    slow, fast = EventBatch(), EventBatch()
    scanned = decoder.scan([item], 0, fast)
    try:
        step = decoder.read(item)
    except Rejected as problem:
        assert (scanned, len(fast)) == (0, 0), f"the scanner took {item}, which is rejected"
        return problem
    step.add_to(slow, 0)
    assert fast.events_as_tuples() == (slow.events_as_tuples() if scanned else []), item
    assert fast.limits() == (slow.limits() if scanned else []), item
    assert fast.starts() == (slow.starts() if scanned else {}), item
    return Row(*slow.events_as_tuples()[0][1:], *slow.limits(), slow.starts().get(0))


def accepted(value, key=None, timestamp=None, **settings):
    result = by_models(Decoder(PipelineSettings(**settings)), record(value, key, timestamp))
    assert isinstance(result, Row), result
    return result


def rejected(value, key=None, timestamp=None, **settings):
    result = by_models(Decoder(PipelineSettings(**settings)), record(value, key, timestamp))
    assert isinstance(result, Rejected), result
    assert result.message.isprintable()
    assert len(result.message) < 400
    return result


class Feed:
    """A pipeline, and what a subscriber knows from its output."""

    def __init__(self, partition=0, origin=None, **settings):
        self.pipeline = Pipeline(
            PipelineSettings(**settings), partition, assignments=True, origin=origin
        )
        self.core = self.pipeline.core
        self.seq = 0
        self.owners = {}
        self.copies = {}

    def send(self, *items, now=None, topic=""):
        records = [item if isinstance(item, Record) else record(item) for item in items]
        self.seq += len(records)
        output = self.pipeline.process(records, self.seq, now=now, runs=[(0, topic)])
        for line in b"".join(output.lines()).split(b"\n")[:-1]:
            self._observe(json.loads(line))
        return output

    def reasons(self, *items):
        return [rejection.reason for rejection in self.send(*items).rejections]

    def edges(self, graph="default"):
        return {edge for name, edge in self.owners if name == graph}

    def _observe(self, row):
        if row["type"] == "cover":
            table, key, value = self.copies, row["vertex"], row["copies"]
        else:
            edge = row["edge"] if isinstance(row["edge"], str) else tuple(row["edge"])
            table, key, value = self.owners, edge, row["vertex"]
        table[row["graph"], key] = value
        if not value:
            del table[row["graph"], key]


def environment():
    """No settings from outside, and standard output buffered as it is for a user."""
    unwanted = ("STREAMCOVER_", "PYTHONUNBUFFERED")
    return {name: value for name, value in os.environ.items() if not name.startswith(unwanted)}


def start_replay(*arguments, **options):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [*STREAMCOVER, "replay", *map(str, arguments)]
    return subprocess.Popen(command, env=environment(), **pipes | options)


def documented(page, language):
    """The page's code blocks in one language."""
    (path,) = (ROOT / "docs").rglob(page)
    parts = path.read_text().split("```")[1::2]
    return [part.split("\n", 1)[1] for part in parts if part.startswith(f"{language}\n")]
