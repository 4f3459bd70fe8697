"""JSON that is not one event on each line."""

import json

import pytest

from streamcover.files import FileError, FileOptions, open_records
from streamcover.files.source import chunks
from tests.files.reading import read, write

EVENTS = [
    {"op": "vertex", "id": "é]", "cost": 2},
    {"op": "insert", "u": "é]", "v": 7, "nodes": []},
    {"op": "delete", "u": 7, "v": "é]"},
]
SPELLINGS = {
    "array": (json.dumps(EVENTS, ensure_ascii=False), [1, 1, 1]),
    "indented array": (json.dumps(EVENTS, indent=1), [2, 7, 13]),
    "one on each line": ("[\n" + ",\n".join(map(json.dumps, EVENTS)) + "\n]\n", [2, 3, 4]),
    "indented events": ("\n".join(json.dumps(event, indent=2) for event in EVENTS), [1, 6, 12]),
}


@pytest.mark.parametrize(("content", "lines"), SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize(("name", "chunk"), [("g", 3), ("g.json", 65536), ("g.jsonl", 65536)])
def test_events(tmp_path, monkeypatch, content, lines, name, chunk):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", chunk)
    found = read(tmp_path, content, name)
    assert (found.events, found.lines) == (EVENTS, lines)


def test_an_event_keeps_its_digits(tmp_path):
    event = b'{"op":"insert","u":123456789012345678901234567890,"v":1,"demand":0.10}'
    with open_records(write(tmp_path / "g", b"[" + event + b"]"), FileOptions()) as records:
        assert [record.value for record in records] == [event]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("[[1, 2], [2, 3]]", {}),
        ("[1, 2]\n[2, 3]\n", {}),
        ('[["source", "target"], [1, 2], [2.0, "3"]]', {}),
        ('[{"to": 2, "from": 1}, {"from": 2, "to": 3, "note": [1]}]', {}),
        ('{"from": 1, "to": 2}\n{"from": 2, "to": 3}\n', {"format": "json"}),
        ('[{"x": 1, "y": 2}, {"x": 2, "y": 3}]', {"source_column": "x", "target_column": "y"}),
    ],
)
def test_rows_are_a_table(tmp_path, content, options):
    assert read(tmp_path, content, "g", **options).edges == [("1", "2"), ("2", "3")]


def test_arrays_can_be_sets(tmp_path):
    found = read(tmp_path, "[[1, 2, 3], [3]]", "g.json", format="sets")
    assert found.edges == [("1", "2", "3"), ("3",)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[\n{"op":"clear"},\n{"op":"clear"}', "line 3: .*cut short"),
        ('[\n{"op":"clear"},\n{"op":clear}\n]', "line 3: bad JSON"),
        ('{"source":{"0":"a"},"target":{"0":"b"}}', "orient='records'"),
        ('{\n "a": ["b"]\n}', "JSON is read if it holds"),
        ('[{"source": "a", "target": ["b", "c"]}]', "holds a list"),
        ('[{"source": "a", "target": null}]', "has no id"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:24],
)
def test_faults(tmp_path, content, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, content, "g")
