"""The rules for events. `accepted` and `rejected` also hold the scanner to each answer."""

import decimal

import pytest
from pydantic import ValidationError

from streamcover.engine.settings import NO_LIMIT, UNLIMITED
from streamcover.pipeline import PipelineSettings
from tests.wire.support import Row, accepted, framed, rejected

EDGE = '{"op":"insert","u":"a","v":"b"}'


def edge_with(fields):
    return f"{EDGE[:-1]},{fields}}}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('{"op":"vertex","id":"a","cost":3,"capacity":4}', ("vertex", "a", (), 3.0, 4_000_000)),
        ('{"op":"vertex","id":"a"}', ("vertex", "a", (), None, None)),
        ('{"op":"vertex","id":"a","capacity":null}', ("vertex", "a", (), None, UNLIMITED)),
        (EDGE, ("insert", None, ("a", "b"), None, 1_000_000)),
        ('{"op":"insert","vertices":["a"]}', ("insert", None, ("a",), None, 1_000_000)),
        (
            '{"op":"insert","id":"e7","vertices":["a","b",3],"demand":2.5}',
            ("insert", "e7", ("a", "b", "3"), None, 2_500_000),
        ),
        ('{"op":"delete","u":"b","v":"a"}', ("delete", None, ("b", "a"), None, None)),
        ('{"op":"delete","id":"e7"}', ("delete", "e7", (), None, None)),
        ('{"op":"delete","id":7,"u":"a","v":"b"}', ("delete", "7", (), None, None)),
        ('{"op":"delete","id":7,"u":"a"}', ("delete", "7", (), None, None)),
        ('{"op":"remove_vertex","id":"c"}', ("remove_vertex", "c", (), None, None)),
        ('{"op":"clear"}', ("clear", None, (), None, None)),
    ],
)
def test_each_event(text, expected):
    op, *rest = expected
    assert accepted(text) == Row(op, "default", *rest, None)


@pytest.mark.parametrize(
    "value",
    [
        '{"op":" InSert ","u":"a","v":"b"}',
        '{"op":"ADD","source":"a","target":"b"}',
        '{"op":"insert","u":"a","target":"b"}',
        '{"\\u006fp":"insert","u":"\\u0061","v":"b"}',
        '\r\n { "v" : "b" ,\t"u" : "a" , "op" : "insert" } \n',
        "\ufeff" + EDGE,
        framed(EDGE),
        framed("\ufeff" + EDGE),
        edge_with('"source":"a"'),
        edge_with('"vertices":["a","b"]'),
        edge_with('"vertices":[]'),
        edge_with('"id":null,"graph":null,"vertices":null,"source":null'),
        edge_with('"demand":" 1.0 "'),
        edge_with('"cost":"irrelevant","capacity":-1,"time":"never read"'),
        edge_with('"x":{"op":"clear","op":[1,true,null]},"x":"\\ud800"'),
        edge_with(f'"x":1e999999999999999999999,"y":{"9" * 5000}'),
        edge_with('"x":"' + "[" * 500 + '\\""'),
    ],
)
def test_tolerated_spellings(value):
    assert accepted(value) == accepted(EDGE)


@pytest.mark.parametrize(
    ("op", "meaning"),
    [("REMOVE", "delete"), ("Remove Vertex", "remove_vertex"), (" REMOVE_VERTEX", "remove_vertex")],
)
def test_spellings_of_op(op, meaning):
    assert accepted({"op": op, "id": "a"}).op == meaning


@pytest.mark.parametrize(
    ("text", "name"),
    [
        *((spelling, "7") for spelling in ("7", "7.0", '"7"', "7e0", "70E-1", "0.7e+1")),
        *((spelling, "0") for spelling in ("0", "-0", "-0.0", "0e999")),
        ('"007"', "007"),
        ('"7.0"', "7.0"),
        ('" 7"', " 7"),
        ("-7", "-7"),
        ("1e22", "1" + "0" * 22),
        ("1e23", "1" + "0" * 23),
        (str(2**64 + 1), str(2**64 + 1)),
        ("9007199254740993.0", "9007199254740993"),
        ("123456789" * 20 + ".000", "123456789" * 20),
        ('"a\\u0000\\n\\u001b"', "a\0\n\x1b"),
        ('"\\ud83d\\ude00"', "😀"),
        ('"é😀"', "é😀"),
    ],
)
def test_ids_are_exact(text, name):
    row = accepted(f'{{"op":"insert","graph":{text},"id":{text},"u":{text},"v":"b"}}')
    assert (row.graph, row.name, row.endpoints[0]) == (name, name, name)


@pytest.mark.parametrize("field", ["graph", "id", "source"])
@pytest.mark.parametrize(
    "text",
    ['""', "true", "7.5", "7.0000000000000001", "1e-999", "[]", "{}", '"\\ud800"', "1e" + "9" * 30],
)
def test_bad_ids(field, text):
    problem = rejected(f'{{"op":"insert","{field}":{text},"vertices":["a"]}}')
    assert problem.reason == "bad_id"
    assert problem.message.startswith(field)


AMOUNTS = [
    ("0.1", 100_000),
    (repr(0.1 + 0.2), 300_000),
    (repr(0.7 + 0.1), 800_000),
    ("0.000001", 1),
    ("1e-6", 1),
    ("9.999999999999999e-07", 1),
    ("0.0000015", 2),
    ("0.0000014" + "9" * 60, 1),
    ("999999999999.999999", 10**18 - 1),
    ("123456789012.000001", 123456789012000001),
    ("1000000000000", 10**18),
    ('"2.5"', 2_500_000),
    ('"+.5e1"', 5_000_000),
]
NOT_NUMBERS = ["true", "[1]", '""', '"nan"', '"inf"', '"1,5"', '"1_0"', '"0x10"', '"\\u0663"']


@pytest.mark.parametrize(("text", "millionths"), AMOUNTS)
def test_amounts_are_exact_to_a_millionth(text, millionths):
    assert accepted(edge_with(f'"demand":{text}')).amount == millionths
    assert accepted(f'{{"op":"vertex","id":1,"capacity":{text}}}').amount == millionths


def test_the_callers_decimal_context_does_not_matter():
    with decimal.localcontext(prec=3, traps=[decimal.Inexact]):
        row = accepted('{"op":"insert","vertices":[1234567.0],"demand":"1234.5678912"}')
    assert (row.endpoints, row.amount) == (("1234567",), 1_234_567_891)


@pytest.mark.parametrize(
    "text", ["0", "0.0", "-1", "0.0000004", "1e-999", "1000000000000.000001", "1e999", *NOT_NUMBERS]
)
def test_bad_amounts(text):
    assert rejected(edge_with(f'"demand":{text}')).reason == "bad_number"
    assert rejected(f'{{"op":"vertex","id":1,"capacity":{text}}}').reason == "bad_number"


@pytest.mark.parametrize("text", ["0", "-0.0", "0.1", "1e-12", "1e15", "0.12345678901234568"])
def test_costs(text):
    for spelling in (text, f'"{text}"'):
        cost = accepted(f'{{"op":"vertex","id":1,"cost":{spelling}}}').cost
        assert repr(cost) == repr(abs(float(text)))


@pytest.mark.parametrize(
    "text", ["-1", "1e-13", "1e-999", "1000000000000001", "null", *NOT_NUMBERS]
)
def test_bad_costs(text):
    assert rejected(f'{{"op":"vertex","id":1,"cost":{text}}}').reason == "bad_number"


@pytest.mark.parametrize(
    ("value", "reason", "cause"),
    [
        (b"", "bad_json", "empty"),
        ("null", "bad_json", "not null"),
        (f"[{EDGE}]", "bad_json", "not an array"),
        (EDGE[:-1], "bad_json", "at character 31"),
        (EDGE + EDGE, "bad_json", "more follows"),
        (EDGE + "\0", "bad_json", "32: '\\x00'"),
        ('{"op":"insert","u":"a\tb","v":"b"}', "bad_json", "control character"),
        ('{"op":"insert","u":007,"v":"b"}', "bad_json", "not JSON"),
        (b'{"op":"insert","u":"\xe9","v":"b"}', "bad_json", "0xe9"),
        (b'{"op":"insert","u":"\xed\xa0\x80","v":"b"}', "bad_json", "UTF-8"),
        (EDGE.encode("utf-16"), "bad_json", "UTF-8"),
        (framed(b"\x0cinsert\x02a"), "bad_json", "Avro"),
        (edge_with('"demand":NaN'), "bad_json", "NaN"),
        (edge_with('"x":-Infinity'), "bad_json", "-Infinity"),
        (edge_with('"demand":null'), "bad_number", "not null"),
        ("{}", "missing_field", "no op"),
        ('{"op":"upsert\\u001b[2J"}', "unknown_op", "upsert\\x1b"),
        ('{"op":["insert"]}', "unknown_op", "an array"),
        ('{"op":"c","after":{},"source":{}}', "unknown_op", "debezium"),
        ('{"schema":{},"payload":{}}', "missing_field", "debezium"),
        ('{"op":"insert","u":"a"}', "missing_field", "needs v"),
        ('{"op":"insert","u":null,"v":"b"}', "missing_field", "needs u"),
        ('{"op":"insert","id":"e","vertices":[]}', "missing_field", "endpoint"),
        ('{"op":"delete"}', "missing_field", "endpoint"),
        ('{"op":"vertex","cost":1}', "missing_field", "id"),
        ('{"op":"remove_vertex","id":null}', "bad_id", "null"),
        ('{"op":"insert","vertices":"ab"}', "bad_id", "array"),
        ('{"op":"insert","vertices":["a",null]}', "bad_id", "null"),
        (edge_with('"source":"c"'), "conflicting_fields", "source"),
        (edge_with('"vertices":["a","c"]'), "conflicting_fields", "vertices"),
        (edge_with('"u":"c"'), "conflicting_fields", "u appears more than once"),
        (edge_with('"op":"clear"'), "conflicting_fields", "op appears more than once"),
    ],
)
def test_a_rejection_names_its_cause(value, reason, cause):
    problem = rejected(value)
    assert problem.reason == reason
    assert cause in problem.message


@pytest.mark.parametrize(
    ("key", "graph"),
    [
        (None, "default"),
        (b"", "default"),
        ("größe 1", "größe 1"),
        ('"quoted"', '"quoted"'),
        (framed('"north"'), "north"),
        (framed("7.0"), "7"),
    ],
)
def test_the_key_names_the_graph(key, graph):
    assert accepted(EDGE, key).graph == graph


@pytest.mark.parametrize(
    "key", [b"\xff", (0x313233).to_bytes(8), b"k" * 1025, framed('{"id":1}'), framed('""')]
)
def test_a_bad_key_matters_only_if_it_is_used(key):
    assert rejected(EDGE, key).reason == "bad_key"
    assert accepted(edge_with('"graph":"g"'), key).graph == "g"
    assert accepted(EDGE, key, graph_from_key=False, default_graph="main").graph == "main"


@pytest.mark.parametrize(
    "settings",
    [{"time_field": "id"}, {"max_id_bytes": 3}, {"max_id_bytes": 8193}, {"default_graph": ""}],
)
def test_bad_settings(settings):
    with pytest.raises(ValidationError):
        PipelineSettings(**settings)


@pytest.mark.parametrize(
    ("stated", "limit"),
    [("0", 0), ("3", 3), ("3.0", 3), ('" 3 "', 3), ("1e12", 10**12), ("null", NO_LIMIT)],
)
def test_max_copies_is_a_whole_number_or_null(stated, limit):
    assert accepted(f'{{"op":"vertex","id":"a","max_copies":{stated}}}').limit == limit
    assert accepted({"op": "vertex", "id": "a"}).limit is None


@pytest.mark.parametrize("stated", ["-1", "2.5", "true", '""', "[1]", "1000000000001", "1e-400"])
def test_any_other_max_copies_is_rejected(stated):
    problem = rejected(f'{{"op":"vertex","id":"a","max_copies":{stated}}}')
    assert problem.reason == "bad_number"
    assert "max_copies must be a whole number" in problem.message
