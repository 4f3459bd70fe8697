"""The bound that knows limits is tight, and `verify` accepts only a true proof of it."""

import random
from dataclasses import replace

import pytest

from streamcover import CertificateError, Engine, solve


@pytest.fixture
def proof():
    """Owned machines are free but few, and what overflows is rented."""
    engine = Engine()
    engine.set_vertex("owned", cost=0, capacity=8, max_copies=10)
    engine.set_vertex("rented", cost=5, capacity=4)
    engine.set_vertex("down", cost=1, capacity=8, max_copies=0)
    for job in range(200):
        engine.insert("owned", "rented", "down", id=job)
    return engine.certificate()


def test_it_proves_a_cover_that_the_lower_bound_says_nothing_of(proof):
    proof.verify()
    assert (proof.cost, proof.lower_bound, proof.gap) == (150, 0, 0)
    assert proof.limited_bound == pytest.approx(150)
    assert proof.premiums == pytest.approx({"owned": 10})


def test_a_false_proof_is_refused(proof):
    unlimited = {**proof.vertices, "down": replace(proof.vertices["down"], max_copies=None)}
    for change, complaint in [
        ({"limited_bound": 151}, "only 150"),
        ({"limited_bound": float("nan")}, "limited bound"),
        ({"premiums": {}}, "'owned' holds"),
        ({"premiums": {"owned": 10, "rented": 1}}, "cannot have a premium"),
        ({"premiums": {"owned": -1}}, "cannot have a premium"),
        ({"vertices": unlimited}, "'down' holds"),
    ]:
        with pytest.raises(CertificateError, match=complaint):
            replace(proof, **change).verify()


def test_without_limits_it_is_the_lower_bound():
    found = solve([(1, 2), (2, 3), (3, 4)])
    assert found.limited_bound == found.lower_bound == 2


def test_a_drained_hub_raises_it():
    found = solve([("hub", leaf) for leaf in range(500)], max_copies={"hub": 0})
    found.verify()
    assert (found.cost, found.lower_bound) == (500, 1)
    assert found.limited_bound == pytest.approx(500)


@pytest.mark.parametrize("seed", range(6))
def test_it_stays_true_as_terms_and_limits_change(seed):
    rng, engine, raised = random.Random(seed), Engine(), 0
    for turn in range(900):
        if rng.random() < 0.05:
            engine.set_vertex(
                rng.randrange(8),
                cost=rng.choice((0, 1, 3, 40)),
                capacity=rng.choice((None, 2, 8, 8, 20)),
                max_copies=rng.choice((None, 0, 1, 4, 12)),
            )
        elif rng.random() < 0.7:
            ends = rng.sample(range(10), rng.randint(2, 4))
            engine.insert(*ends, id=rng.randrange(150), demand=rng.choice((1, 1, 0.5, 3)))
        else:
            engine.delete(id=rng.randrange(150))
        if turn % 30 == 29:
            found = engine.certificate()
            found.verify()
            assert found.lower_bound <= found.limited_bound <= found.cost
            raised += found.limited_bound > found.lower_bound
    assert raised
