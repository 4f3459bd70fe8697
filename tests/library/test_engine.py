import copy
import pickle
import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from streamcover import Change, Engine, InputError


def test_a_new_engine_has_an_empty_proof():
    engine = Engine()
    assert (engine.cover(), engine.cost, engine.changes(), engine.owner(1, 2)) == ({}, 0, [], None)
    certificate = engine.certificate()
    certificate.verify()
    assert (certificate.gap, certificate.edges) == (0, ())


def test_ids_follow_the_rules_of_events():
    engine = Engine()
    for vertex in (7, 7.0, "7", np.int64(7), Decimal("7.00"), "007", 10**30, -0.0):
        engine.insert(vertex)
    assert engine.cover() == {"7": 1, "007": 1, str(10**30): 1, "0": 1}


@pytest.mark.parametrize("tenth", [0.1, "0.1", Decimal("0.1"), Fraction(1, 10), np.float32(0.1)])
def test_demands_are_exact(tenth):
    engine = Engine(default_capacity=0.3)
    for name in range(3):
        engine.insert("a", id=name, demand=tenth)
    assert engine.cover() == {"a": 1}
    engine.insert("a", id=3, demand=0.000001)
    assert engine.cover() == {"a": 2}


def test_an_omitted_value_stays():
    engine = Engine(default_cost=5)
    engine.insert("a", demand=4)
    assert engine.cost == 5
    engine.set_vertex("a", capacity=2)
    engine.set_vertex("a", cost=3)
    assert engine.cost == 6
    engine.set_vertex("a", capacity=None)
    assert engine.cost == 3


def test_edges_are_known_by_id_or_by_endpoints():
    engine = Engine()
    engine.set_vertex("b", cost=0)
    engine.insert("a", "b")
    engine.insert("a", "b", "c", id="e")
    assert (engine.owner("b", "a"), engine.owner(id="e")) == ("b", "b")
    engine.delete("b", "a")
    engine.delete("x", "y")
    assert (engine.owner("a", "b"), engine.owner(id="e")) == (None, "b")
    engine.remove_vertex("c")
    assert (engine.owner(id="e"), engine.cover()) == (None, {})
    engine.clear()
    assert engine.certificate().vertices == {}


def test_changes_are_net_and_survive_other_reads():
    engine = Engine()
    engine.insert("a")
    assert engine.changes() == [Change(vertex="a", copies=1, delta=1)]
    engine.delete("a")
    engine.insert("z")
    engine.insert("passing")
    engine.cover().clear()
    engine.delete("passing")
    engine.certificate()
    assert engine.changes() == [
        Change(vertex="z", copies=1, delta=1),
        Change(vertex="a", copies=0, delta=-1),
    ]
    assert engine.changes() == []


@pytest.mark.parametrize(
    "call",
    [
        *(
            lambda engine, vertex=vertex: engine.insert("a", vertex)
            for vertex in (
                "",
                True,
                1.5,
                None,
                b"b",
                (1, 2),
                2.0**60,
                "x" * 1025,
                10**5000,
                "\ud800",
            )
        ),
        *(
            lambda engine, demand=demand: engine.insert("a", demand=demand)
            for demand in (
                0,
                -1,
                float("nan"),
                float("inf"),
                Decimal("sNaN"),
                1e13,
                True,
                "x",
                None,
            )
        ),
        lambda engine: engine.insert(id="e"),
        lambda engine: engine.insert("a", id=""),
        lambda engine: engine.delete(),
        lambda engine: engine.set_vertex("a", cost=-1),
        lambda engine: engine.set_vertex("a", cost=Fraction(10**400, 3)),
        lambda engine: engine.set_vertex("a", cost=None),
        lambda engine: engine.set_vertex("a", cost=9, capacity=0),
        lambda engine: Engine(effort="most"),
        lambda engine: Engine(default_capacity=-1),
    ],
)
def test_bad_input_changes_nothing(call):
    engine = Engine()
    engine.insert("a")
    before = engine.certificate()
    with pytest.raises(InputError):
        call(engine)
    assert engine.certificate() == before


@pytest.mark.parametrize("effort", ["off", "default", "thorough"])
def test_a_random_stream_keeps_its_proof(effort):
    rng, engine = random.Random(3), Engine(effort=effort)
    live, followed = {}, {}
    for step in range(1500):
        name = str(rng.randrange(80))
        if rng.random() < 0.15:
            capacity = rng.choice([None, 0.5, 2, 7])
            engine.set_vertex(
                rng.randrange(20), cost=rng.choice([0, 0.3, 1, 40]), capacity=capacity
            )
        elif rng.random() < 0.3:
            engine.delete(id=name)
            live.pop(name, None)
        else:
            live[name] = {str(v) for v in rng.sample(range(20), rng.randint(1, 3))}
            engine.insert(*sorted(live[name]), id=name, demand=rng.choice([0.1, 1, 3]))
        if step % 50 == 0:
            for change in engine.changes():
                followed[change.vertex] = followed.get(change.vertex, 0) + change.delta
            certificate = engine.certificate()
            certificate.verify()
            assert {edge.id: set(edge.endpoints) for edge in certificate.edges} == live
            assert certificate.copies == engine.cover() == {v: n for v, n in followed.items() if n}


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda engine: pickle.loads(pickle.dumps(engine))]
)
def test_a_copy_has_the_state_and_shares_none_of_it(duplicate):
    assert duplicate(Engine()).cover() == {}
    rng, engine = random.Random(5), Engine(default_cost=2.5, default_capacity=3)
    engine.set_vertex("idle", cost=7, capacity=float("inf"))
    for _ in range(100):
        engine.insert(rng.randrange(20), rng.randrange(20), demand=rng.choice([0.5, 2]))
    twin, cover, cost = duplicate(engine), engine.cover(), engine.cost
    assert (twin.cover(), twin.cost, twin.changes()) == (cover, cost, engine.changes())
    twin.insert("new", demand=4)
    twin.insert("idle", demand=4)
    assert twin.cost == cost + 2 * 2.5 + 7
    assert (engine.cover(), engine.changes(), engine.owner("new")) == (cover, [], None)
    twin.certificate().verify()
