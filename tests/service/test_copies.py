"""`placement = copy` in the service, held to the judge."""

import json

import pytest
from pydantic import ValidationError

from streamcover.service.settings import ServiceSettings
from streamcover.service.state.format import decode_head
from streamcover.wire.connect import read_value
from tests.harness.events import EventStream
from tests.harness.waiting import wait_until

SIXES = [
    {"op": "vertex", "id": "a", "capacity": 10},
    *({"op": "insert", "id": name, "vertices": ["a"], "demand": 6.5} for name in "xyz"),
]


def test_it_is_turned_on_survives_a_kill_and_is_turned_off(deploy):
    d, stream = deploy(partitions=2), EventStream(3)
    for placement in "vertex", "copy", "copy", "vertex":
        worker = d.start(placement=placement)
        d.send(stream.take(1500))
        d.judge.check()
        audit = d.run("audit", placement=placement)
        assert audit.returncode == 0, audit.stdout
        numbered = any(n for book in d.judge.ledgers.values() for n in book._numbered.values())
        assert numbered == (placement == "copy")
        worker.kill()
    assert decode_head(d.topics.read(d.state_topic)[-1].value()).engine == 3


def test_the_connect_form_has_the_copy_and_the_demand(deploy):
    d = deploy(placement="copy", output_format="connect")
    d.send([*SIXES, {"op": "insert", "id": "misspelt", "vertices": ["A"], "Demand": 2}])
    worker = d.start()
    wait_until(lambda: d.progress() == 5, "the input to be applied")
    values = [record.value() for record in d.topics.read(d.assignment_topic)]
    places = [(each["edge"], each["copy"], each["demand"]) for each in map(read_value, values)]
    assert places == [("x", 0, 6.5), ("y", 1, 6.5), ("z", 2, 6.5), ("misspelt", 0, 1)]
    wrapped = json.loads(values[0])
    assert {field["field"] for field in wrapped["schema"]["fields"]} == set(wrapped["payload"])
    wait_until(lambda: "never declared run copies (1 in all)" in worker.output(), "a warning")
    assert worker.output().count("Did you mean demand?") == 1


def test_a_spread_is_refused_with_the_reason():
    with pytest.raises(ValidationError, match="would number the same vertex's copies from 0"):
        ServiceSettings(placement="copy", repartition=True, repartition_spread=2)
    assert ServiceSettings(placement="copy", repartition=True).placement == "copy"
