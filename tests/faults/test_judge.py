"""The judge's rules, each against output that breaks it."""

import json
import subprocess
import sys
from contextlib import nullcontext

import pytest

from tests.harness.events import BAD_VALUES
from tests.harness.ledger import Ledger, Violation
from tests.harness.worker import ROOT

EVENTS = (
    {"op": "vertex", "id": "a", "capacity": 0.3},
    *({"op": "insert", "u": "a", "v": v, "demand": 0.1} for v in "bcd"),
    {"op": "insert", "id": "e", "vertices": ["a", "b", 7]},
    {"op": "remove_vertex", "id": "a"},
    {"op": "insert", "u": 7.0, "v": "7"},
)


def cover(seq, vertex, copies, delta, **more):
    return {"type": "cover", "seq": seq, "vertex": vertex, "copies": copies, "delta": delta} | more


def assignment(seq, edge, vertex):
    return {"type": "assignment", "seq": seq, "edge": edge, "vertex": vertex}


def right_output():
    return {
        "a up": cover(4, "a", 1, 1, last=True),
        **{f"a{v}": assignment(4, ["a", v], "a") for v in "bcd"},
        "b up": cover(5, "b", 1, 1, last=True),
        "e": assignment(5, "e", "b"),
        "7 up": cover(7, "7", 1, 1),
        "a down": cover(7, "a", 0, -1),
        "a tombstone": "a",
        "b down": cover(7, "b", 0, -1, last=True),
        "b tombstone": "b",
        **{f"a{v} gone": assignment(7, ["a", v], None) for v in "bcd"},
        "e gone": assignment(7, "e", None),
        "loop": assignment(7, ["7"], "7"),
    }


def judge(output, *, assigned=True):
    ledger = Ledger(assigned=assigned)
    for offset, event in enumerate(EVENTS):
        ledger.add_input(offset, b"g", json.dumps(event).encode())
    for record in output:
        if isinstance(record, str):
            ledger.add_cover(json.dumps(["g", 0, record]), None)
            continue
        value = json.dumps({"graph": "g", "partition": 0} | record)
        if record["type"] == "cover":
            ledger.add_cover(json.dumps(["g", 0, record["vertex"]]), value)
        elif assigned:
            ledger.add_assignment(None, value)
    ledger.settle(len(EVENTS))
    ledger.require_nothing_more()
    return ledger


@pytest.mark.parametrize("assigned", [True, False])
def test_right_output_passes(assigned):
    assert judge(right_output().values(), assigned=assigned).copies == {("g", "7"): 1}


@pytest.mark.parametrize("times", [0, 2])
@pytest.mark.parametrize("name", right_output())
def test_any_record_lost_or_repeated_is_caught(name, times):
    output = [r for n, r in right_output().items() for _ in range(times if n == name else 1)]
    with pytest.raises(Violation):
        judge(output)


@pytest.mark.parametrize(
    ("name", "change", "complaint"),
    [
        ("b down", {"last": False}, "not marked last"),
        ("b up", {"delta": 2}, "lost or repeated"),
        ("b up", {"seq": 3}, "seq went back"),
        ("b up", {"partition": 1}, "wrong partition"),
        ("a up", {"copies": 2, "delta": 2}, "has 2 copies and needs 1"),
        ("ab", {"vertex": "c"}, "is not covered"),
        ("e", {"vertex": "a"}, "copies and needs"),
        ("e gone", {"vertex": "b"}, "is gone, yet assigned"),
    ],
)
def test_a_wrong_field_is_caught(name, change, complaint):
    output = right_output()
    output[name] |= change
    with pytest.raises(Violation, match=complaint):
        judge(output.values())


def test_a_decrease_before_an_increase_is_caught():
    output = right_output()
    output["7 up"], output["a down"] = output["a down"], output["7 up"]
    with pytest.raises(Violation, match="decrease comes before an increase"):
        judge(output.values())


def test_output_beyond_the_input_is_caught():
    with pytest.raises(Violation, match="beyond the committed input"):
        judge([*right_output().values(), cover(8, "z", 1, 1, last=True)])


def test_a_bare_edge_and_a_needless_copy_are_caught_without_assignments():
    output = right_output()
    with pytest.raises(Violation, match="is not covered"):
        judge([r for name, r in output.items() if name != "7 up"], assigned=False)
    with pytest.raises(Violation, match="has 1 copies and can use 0"):
        judge([*output.values(), cover(7, "z", 1, 1, last=True)], assigned=False)


def test_bad_records_are_expected_as_dead_letters_and_tombstones_are_not():
    ledger = Ledger()
    for offset, value in enumerate((*BAD_VALUES, None)):
        ledger.add_input(offset, None, value)
    ledger.settle(len(BAD_VALUES) + 1)
    assert list(ledger.rejected) == list(range(len(BAD_VALUES)))


def test_the_judge_loads_nothing_of_the_product():
    script = "import sys, tests.harness.judge; print(*{m.split('.')[0] for m in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    assert "confluent_kafka" in loaded
    assert not {"streamcover", "aiokafka"} & set(loaded)


@pytest.mark.parametrize(
    ("numbers", "copies", "demand", "complaint"),
    [
        ((0, 1, 3), 4, 6, None),
        ((0, 1, 1), 2, 6, "copy 1 of .* is overloaded"),
        ((0, 1, 3), 3, 6, "has 3 copies and uses"),
        ((0, 1, 2), 4, 6, "has 4 copies and uses"),
        ((0, 1, 2), 3, 11, "hides an edge"),
    ],
)
def test_the_judge_checks_each_numbered_copy(numbers, copies, demand, complaint):
    ledger, place = Ledger(), {"graph": "g", "partition": 0}
    jobs = [{"op": "insert", "id": name, "vertices": ["a"], "demand": demand} for name in "xyz"]
    for offset, event in enumerate([{"op": "vertex", "id": "a", "capacity": 10}, *jobs]):
        ledger.add_input(offset, b"g", json.dumps(event).encode())
    ledger.add_cover(b'["g",0,"a"]', json.dumps(cover(4, "a", copies, copies, last=True) | place))
    for name, number in zip("xyz", numbers, strict=True):
        record = assignment(4, name, "a") | place | {"copy": number, "demand": demand}
        ledger.add_assignment(json.dumps(["g", 0, name]), json.dumps(record))
    with pytest.raises(Violation, match=complaint) if complaint else nullcontext():
        ledger.settle(4)
