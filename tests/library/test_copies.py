"""`placement="copy"` in the library, and its certificates."""

import pickle
from dataclasses import replace

import pytest

from streamcover import CertificateError, Engine, InputError, solve

JOBS = {"x": ["a"], "y": ["a"], "z": ["a"]}


def sixes(**options):
    return solve(JOBS, demand=dict.fromkeys(JOBS, 6), capacity=10, **options)


def test_solve_keeps_jobs_whole_only_if_asked():
    pooled, whole = sixes(), sixes(placement="copy")
    assert (pooled.copies, whole.copies) == ({"a": 2}, {"a": 3})
    assert [edge.copy for edge in pooled.edges] == [None] * 3
    assert sorted(edge.copy for edge in whole.edges) == [0, 1, 2]
    whole.verify()


def test_solve_finds_a_packing_that_first_fit_misses():
    demands = dict(enumerate([5, 4, 4, 3, 2, 2] * 3))
    result = solve(dict.fromkeys(demands, ("a",)), demand=demands, capacity=10, placement="copy")
    assert result.copies == {"a": 6}


@pytest.mark.parametrize(
    ("numbers", "complaint"),
    [
        ((0, 2, 2), "copy 2 of vertex 'a' is overloaded"),
        ((0, 1, 3), "has 3 copies, and its load needs 4"),
        ((-1, 1, 2), "has no copy -1"),
        ((None, 1, 2), "others do not"),
    ],
)
def test_verify_checks_each_copy(numbers, complaint):
    whole = sixes(placement="copy")
    edges = tuple(replace(edge, copy=n) for edge, n in zip(whole.edges, numbers, strict=True))
    with pytest.raises(CertificateError, match=complaint):
        replace(whole, edges=edges).verify()


def test_a_job_that_fits_nowhere_is_a_warning_and_excess():
    with pytest.warns(UserWarning, match="max_copies or a capacity"):
        result = solve(JOBS, demand={"x": 35, "y": 1, "z": 1}, capacity=10, placement="copy")
    assert (result.copies, result.excess) == ({"a": 2}, {"a": 1})
    result.verify()


def test_an_engine_takes_over_a_fleet_and_retires_a_worker():
    engine = Engine(placement="copy", undeclared_vertices="drained", default_capacity=10)
    engine.set_vertex("old", cost=3)
    engine.set_vertex("new", cost=2)
    engine.insert("old", "new", "typo", id="job", demand=6, owner="old", copy=1)
    engine = pickle.loads(pickle.dumps(engine))
    assert (engine.owner(id="job"), engine.copy_number(id="job")) == ("old", 1)
    engine.certificate().verify()
    engine.remove_vertex("old", keep_edges=True)
    assert (engine.cover(), engine.copy_number(id="job")) == ({"new": 1}, 0)


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="placement"):
        Engine(placement="whole")
    with pytest.raises(InputError, match="copy"):
        Engine().insert("a", owner="a", copy=-1)
