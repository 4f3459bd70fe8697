import json
import random

import pytest
from click.testing import CliRunner
from jsonschema import Draft7Validator

from streamcover.cli.main import main
from streamcover.wire import schemas
from tests.wire import asyncapi
from tests.wire.support import ROOT, Feed, documented

FOLDER = ROOT / "schemas"


def validator(name):
    schema = json.loads((FOLDER / f"{name}.schema.json").read_text())
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def test_the_files_are_current(tmp_path):
    assert CliRunner().invoke(schemas.main, [str(tmp_path)]).exit_code == 0
    fresh, kept = (
        {p.name: json.loads(p.read_text()) for p in f.iterdir()} for f in (tmp_path, FOLDER)
    )
    kept.pop("openapi.json", None)  # the API's tests check that one
    assert kept == fresh, "run `python -m streamcover.wire.schemas schemas`"


@pytest.mark.long
def test_the_asyncapi_document_is_valid():
    good, bad = (json.loads((FOLDER / "asyncapi.json").read_text()) for _ in range(2))
    bad["operations"]["event"]["action"] = "consume"
    of_good, of_bad = asyncapi.problems(good, bad)
    assert of_good == []
    assert of_bad


def test_the_event_schema_agrees_with_the_decoder():
    """The values cannot conflict with one another, which is more than a schema could tell."""
    rng, schema, feed = random.Random(3), validator("event"), Feed(ttl=1)
    ids, numbers = [7, "7", 7.0, 7, None, "", 1.5, True], [1, 0.5, "2", 3, 0, -1, None, "x", 1e13]
    choices = dict.fromkeys(["graph", "id", "u", "v", "source", "target"], ids)
    choices |= dict.fromkeys(["cost", "capacity", "demand", "extra"], numbers)
    choices["vertices"] = [[7], [7, "7"], [], None, [None], "7"]
    valid = 0
    for _ in range(600):
        event = {"op": rng.choice(["vertex", "insert", "add", "delete", "remove_vertex", "clear"])}
        event |= {
            name: rng.choice(values) for name, values in choices.items() if rng.random() < 0.3
        }
        reasons = feed.reasons(event | {"time": 1})
        if reasons != ["conflicting_fields"]:
            assert schema.is_valid(event) == (not reasons), event
        valid += not reasons
    assert 100 < valid < 500


@pytest.mark.parametrize("name", ["cover", "assignment"])
def test_real_output_fits(name):
    feed, keys, values = Feed(), validator(f"{name}-key"), validator(name)
    outputs = [feed.send(event) for event in documented("events.md", "json")[0].splitlines()]
    pairs = [pair for output in outputs for pair in getattr(output, f"{name}s")()]
    assert len(pairs) >= 3
    for key, value in pairs:
        keys.validate(json.loads(key))
        if value is not None:
            values.validate(json.loads(value))
            assert list(json.loads(value)) == [*dict.fromkeys([*values.schema["required"], "last"])]
    assert not keys.is_valid(["default", "0", "a"])


def test_the_summary_fits():
    result = CliRunner().invoke(main, ["replay", "-"], '{"op":"insert","u":1,"v":2}')
    validator("summary").validate(json.loads(result.stdout.splitlines()[-1]))
