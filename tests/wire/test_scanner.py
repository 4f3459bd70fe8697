"""The scanner may only ever agree with the models, or leave a record to them."""

import json
import random
from collections import Counter

import pytest

from streamcover.engine.events import EventBatch
from streamcover.pipeline import Pipeline, PipelineSettings
from streamcover.wire.decoder import Decoder
from streamcover.wire.reasons import Rejected
from tests.wire.support import Record, by_models, framed, record

SETTINGS = [
    {},
    {"ttl": 60},
    {"scale_down_delay": 5, "max_moves": 0.2},
    {"ttl": 60, "time_unit": "ms", "time_field": "x", "graph_from_key": False},
    {"ttl": 60, "time_unit": "ns", "max_time_ahead": 0, "default_graph": "é"},
    {"max_id_bytes": 7, "max_endpoints": 3, "max_nesting": 2, "max_record_bytes": 90},
    {"max_edge_bytes": 12},
]
ODD = [
    *(
        [
            "null",
            "true",
            "false",
            "[]",
            "{}",
            "0",
            "-0",
            "-1",
            "7.0",
            "7.5",
            "1e2",
            "1E+2",
            "1e-7",
            "0.0",
            "-0.0",
            "01",
            "1.",
            ".5",
            "NaN",
            "1e999",
        ]
    ),
    *(
        [
            '""',
            '"2"',
            '"\\n"',
            '"\\u00e9"',
            '"\\ud800"',
            '"\\x"',
            '"\\u12g4"',
            '"é"',
            '"€😀"',
            '"\x7f"',
            '"longer-id"',
        ]
    ),
    *(["[[]]", "[1,[2]]", "[null]", "[1,]", "[[[1]]]", "0.0000005", "0.00000049", "1000000000000"]),
    *(['{"a":{"b":[1,"]"]}}', '{"a"}', '{"a":1,}', "999999999999.9999995", "1000000000000001"]),
]
NOISE = [
    *(bytes([byte]) for byte in b'\0\t\n\x0b\x1f "\\,:{}[]-+.eE0159uZT\x7f\x80\xc3\xff'),
    *(b"\xc0\xaf", b"\xe0\x9f\xbf", b"\xed\xa0\x80", b"\xed\x9f\xbf", b"\xef\xbb\xbf", b"\xc2\x80"),
    *(b"\xf0\x8f\xbf\xbf", b"\xf4\x8f\xbf\xbf", b"\xf4\x90\x80\x80", b"\xe2\x82"),
]
ESCAPES = [
    *(f"\\{letter}" for letter in '"\\/bfnrt'),
    *(f"\\u{unit:04x}" for unit in (0, 0x22, 0x7F, 0x80, 0x7FF, 0x800, 0xD7FF, 0xE000, 0xFFFF)),
    *(r"\ud800\udc00", r"\uDBFF\uDFFF", r"\ud83d", r"\ude00", r"\u00E9", "u", "é"),
]
FIELDS = {
    "insert": ["u v", "source target", "u v demand", "id u v", "vertices", "id vertices demand"],
    "delete": ["u v", "id", "vertices", "id u v", "u target"],
    "vertex": ["id", "id cost", "id capacity", "id cost capacity", "id max_copies"],
    "clear": [""],
}
ANY_FIELD = [
    "op",
    "id",
    "u",
    "v",
    "source",
    "target",
    "vertices",
    "cost",
    "capacity",
    "max_copies",
    "demand",
    "graph",
    "time",
    "x",
]


def digits(rng, most):
    return str(rng.randrange(10 ** rng.randint(1, most)))


def number(rng):
    fraction = f".{'0' * rng.randrange(7)}{digits(rng, 18)}" if rng.random() < 0.5 else ""
    return digits(rng, rng.choice([1, 3, 13, 20])) + fraction


def date(rng):
    year = rng.choice([1969, 1970, 1971, 2000, 2023, 2024, 2100, 9999])
    month, day = rng.choice([2, rng.randint(0, 13)]), rng.choice([1, 28, 29, 30, 31, 32, 0])
    hour, minute, second = rng.randint(0, 24), rng.randint(0, 60), rng.randint(0, 60)
    fraction = rng.choice(["", f".{digits(rng, 10)}"])
    zone = rng.choice(["Z", "", f"{rng.choice('+-')}{rng.randint(0, 24):02}:{minute:02}"])
    return f'"{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}{fraction}{zone}"'


def value_of(rng, field):
    if rng.random() < 0.08:
        return rng.choice(ODD)
    if field == "vertices":
        return f"[{', '.join(value_of(rng, 'u') for _ in range(rng.randint(1, 4)))}]"
    if field in ("time", "x"):
        return rng.choice([number, date, lambda rng: rng.choice(ODD)])(rng)
    if field in ("cost", "capacity", "max_copies", "demand"):
        return number(rng)
    if rng.random() < 0.2:
        return f'"{"".join(rng.choices(ESCAPES, k=rng.randint(1, 3)))}"'
    return rng.choice([digits(rng, 2), f'"{digits(rng, 2)}"', '"a"', '"né"'])


def mutated(rng, data):
    at = rng.randint(0, len(data))
    noise = rng.choice([b"", rng.randbytes(1), *rng.choices(NOISE, k=4)])
    return data[:at] + noise + data[at + rng.choice([0, 0, 1, 1, 2, 999]) :]


def random_record(rng):
    op = rng.choices(list(FIELDS), [10, 5, 6, 1])[0]
    names = rng.choice(FIELDS[op]).split()
    names += rng.sample(["graph", "time", "x", rng.choice(ANY_FIELD)], rng.randint(0, 2))
    op = rng.choice([op, op, op, op.upper(), {"insert": "add", "delete": "remove"}.get(op, op)])
    pairs = [("op", f'"{op}"'), *((name, value_of(rng, name)) for name in names)]
    rng.shuffle(pairs)
    comma, colon = rng.choice([(",", ":"), (", ", ": "), ("\r\n,\t", " :")])
    value = f"{{{comma.join(f'{json.dumps(n)}{colon}{v}' for n, v in pairs)}}}".encode()
    if rng.random() < 0.1:
        value = framed(value, rng.choice([0, 1, 0x7B22]))
    while rng.random() < 0.3:
        value = mutated(rng, value)
    key = rng.choice([None, None, b"", b"g", "é".encode(), mutated(rng, b"key-key"), framed('"k"')])
    return Record(value, key, rng.choice([None, -1, 5, 1_700_000_000_000, 250_000_000_000_000]))


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_both_paths_give_the_same_events(seed):
    rng, decoder = random.Random(seed), Decoder(PipelineSettings(**SETTINGS[seed]))
    seen = Counter()
    for _ in range(10_000):
        item = random_record(rng)
        if isinstance(by_models(decoder, item), Rejected):
            seen["rejected"] += 1
        else:
            seen["fast" if decoder.scan([item], 0, EventBatch()) else "slow"] += 1
    assert min(seen["fast"], seen["rejected"]) > 1500
    assert seen["slow"] > 200


@pytest.mark.parametrize("seed", [0, 1])
def test_a_pipeline_gives_the_same_output_without_the_scanner(seed, monkeypatch):
    rng = random.Random(seed)
    records = [random_record(rng) for _ in range(3000)]

    def run():
        pipeline = Pipeline(PipelineSettings(**SETTINGS[seed], max_graphs=9), assignments=True)
        outputs = [pipeline.process(records[i : i + 100], i + 100) for i in range(0, 3000, 100)]
        return [(o.rejections, list(o.covers()), list(o.assignments())) for o in outputs]

    fast = run()
    monkeypatch.setattr(Decoder, "scan", lambda _self, _records, start, *_: start)
    assert fast == run()
    assert all(any(column) for column in zip(*fast, strict=True))


@pytest.mark.parametrize("separators", [(",", ":"), (", ", ": ")])
@pytest.mark.parametrize(
    "event",
    [
        {"op": "vertex", "id": 12, "cost": 0.1 + 0.2, "capacity": 2.5},
        {"op": "vertex", "id": "zoë", "cost": 0, "capacity": None, "graph": "g"},
        {"op": "insert", "u": "a", "v": 2**70, "time": 1_700_000_000.25},
        {"op": "insert", "id": "e", "vertices": ["a", 2], "demand": 3, "note": 'say "hi"'},
        {"op": "add", "source": 1, "target": 2, "time": "2023-01-01T00:00:00Z", "x": {"y": [None]}},
        {"op": "delete", "id": "e"},
        {"op": "DELETE", "u": 1, "v": 2},
    ],
)
def test_common_events_take_the_fast_path(event, separators):
    text = json.dumps(event, separators=separators, ensure_ascii=False)
    values = [text, framed(text), json.dumps(event)]
    records = [record(value, "key", 1_700_000_000_000) for value in values]
    assert Decoder(PipelineSettings(ttl=60)).scan(records, 0, EventBatch()) == 3


def test_one_call_scans_only_a_slice():
    records = [record({"op": "insert", "u": 1, "v": 2})] * 50_000
    decoder, batch = Decoder(PipelineSettings()), EventBatch()
    stops = [0]
    while stops[-1] < len(records):
        stops.append(decoder.scan(records, stops[-1], batch))
        assert 0 < stops[-1] - stops[-2] < 5000
    assert [row[0] for row in batch.events_as_tuples()] == list(range(len(records)))
