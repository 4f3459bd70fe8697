"""Holds the compiled scanner and the manual to the declaration in fields.py."""

import pytest

from streamcover.pipeline import PipelineSettings
from streamcover.wire import fields
from streamcover.wire.decoder import Decoder
from streamcover.wire.reasons import Rejected
from tests.wire.support import ROOT, Row, accepted, by_models, record, rejected

# As JSON text: both sides of every end of every range, and each other type.
VALUES = [
    *("0", "1", "7", "-1", "0.5", "0.000001", "0.0000004", "0.000000000001", "0.0000000000009"),
    *(str(10**power + step) for power in (12, 15) for step in (-1, 0, 1)),
    *('"7"', '"a"', '""', f'"{"x" * 1024}"', f'"{"x" * 1025}"', "null", "true", "false", "{}"),
    *("[]", '["a","b"]', "[null]", f"[{','.join('1' * 4096)}]", f"[{','.join('1' * 4097)}]"),
]
SPELLINGS = [
    pytest.param(op, field, name, id=f"{op.name}.{name}")
    for op in fields.OPS
    for field in op.fields
    for name in field.names
]


def least_event(op, spelled, without=None):
    """The members of a valid event that states no more than it must."""
    needed = [field for field in op.fields if field.required or field in (fields.U, fields.V)]
    if without is fields.VERTICES:
        needed = []
    return [f'"op":"{spelled}"', *(f'"{f.name}":"{f.name}"' for f in needed if f is not without)]


def outcome(members):
    """`by_models` fails if the scanner accepts the event and reads it in any other way."""
    return by_models(
        Decoder(PipelineSettings(placement="copy")), record("{" + ",".join(members) + "}")
    )


@pytest.mark.parametrize(("op", "field", "name"), SPELLINGS)
def test_the_scanner_knows_each_name_and_range(op, field, name):
    base = least_event(op, op.name, without=field)
    if field.is_hint:
        base = ['"op":"insert"', '"u":"a"', '"v":7', *['"owner":7'] * (field is fields.COPY)]
    outcomes = [outcome([*base, f'"{name}":{value}']) for value in VALUES]
    assert {type(each) for each in outcomes} == {Row, Rejected}
    assert {each for each in outcomes if isinstance(each, Row)} - {outcome(base)}, "it is unused"


@pytest.mark.parametrize("op", fields.OPS, ids=lambda op: op.name)
def test_the_scanner_knows_each_op(op):
    for spelled in (op.name, op.name.upper(), *op.aliases):
        assert outcome(least_event(op, spelled)).op == op.name


def test_the_manual_has_each_name():
    page = (ROOT / "docs/reference/events.md").read_text()
    ops = {name for op in fields.OPS for name in (op.name, *op.aliases)}
    assert [name for name in sorted(fields.EVENT_FIELDS | ops) if f"`{name}`" not in page] == []


def test_a_key_that_connect_has_wrapped_stands_for_its_payload():
    def key(payload):
        return {"schema": {"type": "string", "optional": True}, "payload": payload}

    event = {"op": "insert", "u": 1, "v": 2}
    graphs = [accepted(event, key(payload)).graph for payload in ("office", 7, None)]
    assert graphs == ["office", "7", "default"]
    assert rejected(event, key({"id": 1})).reason == "bad_key"
    assert accepted(event, '{"id":1}').graph == '{"id":1}'
