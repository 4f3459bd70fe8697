"""Limits, the budget of moves and the scale-down delay, as the library gives them."""

import copy
import math
import pickle
from dataclasses import replace

import networkx as nx
import pytest

from streamcover import CertificateError, Change, Engine, InputError, solve

pytestmark = pytest.mark.filterwarnings("ignore:no cost is given")


class Clock:
    now = 0

    def __call__(self):
        return self.now


def test_a_vertex_is_drained_and_comes_back():
    engine = Engine(default_cost=5)
    engine.set_vertex("hub", cost=1)
    engine.insert("hub", "a")
    engine.insert("hub")
    engine.changes()
    engine.set_vertex("hub", max_copies=0)
    assert engine.changes() == [Change(vertex="a", copies=1, delta=1)]
    assert (
        engine.excess() == copy.copy(engine).excess() == engine.certificate().excess == {"hub": 1}
    )
    engine.set_vertex("hub", cost=2)
    assert engine.owner("hub", "a") == "a"
    engine.set_vertex("hub", max_copies=None)
    assert (engine.cover(), engine.excess()) == ({"hub": 1}, {})


def test_an_idle_copy_stays_in_the_cover_and_its_certificate_until_the_clock_passes():
    clock = Clock()
    engine = Engine(scale_down_delay=60, clock=clock)
    engine.insert("a")
    engine.delete("a")
    clock.now = 59.9
    proof, twin = engine.certificate(), copy.deepcopy(engine)
    assert (engine.cost, proof.copies, proof.idle, proof.guarantee) == (
        1,
        {"a": 1},
        {"a": 1},
        math.inf,
    )
    proof.verify()
    with pytest.raises(CertificateError, match="needs 0"):
        replace(proof, idle={}).verify()
    clock.now = 60
    assert (engine.cost, engine.cover(), twin.cover()) == (0, {}, {"a": 1})


def test_a_pickled_engine_keeps_its_budget():
    engine = pickle.loads(pickle.dumps(Engine(max_moves=0, scale_down_delay=0)))
    engine.set_vertex("b", cost=2)
    engine.insert("a", "b")
    engine.set_vertex("b", cost=0.5)
    assert engine.owner("a", "b") == "a"


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: Engine().set_vertex("a", max_copies=1.5), "max_copies must be a whole number"),
        (lambda: Engine().set_vertex("a", max_copies=True), "max_copies"),
        (lambda: Engine(max_moves=-1), "max_moves"),
        (lambda: Engine(scale_down_delay=1e-9), "scale_down_delay"),
        (lambda: Engine(scale_down_delay=1, clock=lambda: math.nan).insert("a"), "clock"),
        (lambda: solve([(1, 2)], max_copies=-1), "node 1: max_copies"),
    ],
)
def test_a_bad_value_is_named(call, named):
    with pytest.raises(InputError, match=named):
        call()


def test_solve_keeps_to_limits_and_warns_if_it_cannot():
    star = nx.star_graph(5)
    star.nodes[0]["max_copies"] = 1
    proof = solve(star, cost={0: 0.1}, capacity=3)
    assert (proof.copies[0], len(proof.copies), proof.excess) == (1, 3, {})
    with pytest.warns(UserWarning, match="exceeds max_copies at 1 of"):
        proof = solve(nx.complete_graph(4), capacity={0: 2, 1: 1, 2: 1, 3: 1}, max_copies=1)
    assert list(proof.excess.values()) == [1]
    proof.verify()
