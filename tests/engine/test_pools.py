"""Jobs on pools of machines go where they are cheapest, and follow prices and limits."""

import random
from dataclasses import replace

import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import NO_LIMIT, UNIT, EngineSettings
from tests.engine import clusters
from tests.engine.streams import EVERYTHING, Follower, Shape, batch_of, edges_of, feed, generate
from tests.engine.test_packing import cover
from tests.engine.test_state import restored


def pool(name, cost=None, capacity=None, limit=None):
    return "vertex", "g", name, cost, capacity and capacity * UNIT, limit


def job(name, *pools, demand=1):
    return "insert", "g", str(name), pools, round(demand * UNIT)


def done(name):
    return "delete", "g", str(name)


def owners(core):
    return {key: edge.owner for key, edge in edges_of(core, "g").items()}


def two_pools(b_cost=3, beside=(), **settings):
    core = Core(EngineSettings(**settings))
    feed(core, pool("a", 1, 16), pool("b", b_cost, 16), *beside)
    feed(core, *(job(n, "a", "b") for n in range(800)))
    return core


DRAINED = pool("unrelated", 0.001, limit=0), job("other", "unrelated", "spare")


@pytest.mark.parametrize("effort", ["default", "thorough"])
@pytest.mark.parametrize(
    ("b_cost", "beside", "changes", "best"),
    [
        (3, (), [pool("a", 10)], 150),
        (3, DRAINED, [pool("a", 1000)], 151),
        (3, DRAINED, [pool("a", limit=0), pool("a", limit=NO_LIMIT)], 51),
        (100, DRAINED, [pool("a", limit=0), pool("a", limit=NO_LIMIT)], 51),
        (3, DRAINED, [pool("b", 0.5)], 26),
        (3, DRAINED, [pool("a", capacity=2)], 151),
        (3, DRAINED, [pool("b", capacity=160)], 16),
        (3, DRAINED, [pool("a", limit=10), pool("a", limit=30)], 91),
    ],
)
def test_a_change_of_terms_is_followed_with_no_further_event(b_cost, beside, changes, best, effort):
    core = two_pools(b_cost, beside, effort=effort)
    for change in changes:
        feed(core, change)
    if len(changes) > 1:
        core.catch_up()
    assert core.stats().cost == best
    core.tighten()
    assert core.stats().limited_bound == pytest.approx(best)


def test_prices_that_change_together_move_most_jobs_once():
    core, names = Core(EngineSettings()), [f"p{n}" for n in range(8)]
    feed(core, *(pool(name, 10 + n, 4) for n, name in enumerate(names)), *DRAINED)
    feed(core, *(job(n, *names) for n in range(2000)), pool("spare", 1.5))
    before = core.stats().search_moves
    for n, name in enumerate(names):
        feed(core, pool(name, 40 - 4 * n))
    assert core.behind
    feed(core, job("next", *names))
    assert cover(core) == {"p7": 501, "spare": 1}
    assert core.stats().search_moves - before < 2400


def test_a_price_change_makes_room_along_a_chain_of_full_pools():
    core = Core(EngineSettings())
    feed(core, pool("a", 1, 8, 20), pool("b", 2, 8, 20), pool("dear", 50, 8), pool("new", 90, 8))
    feed(core, *(job(f"x{n}", "b", "new") for n in range(160)))
    feed(core, *(job(f"y{n}", "a", "b") for n in range(160)))
    feed(core, *(job(f"z{n}", "a", "dear") for n in range(160)))
    assert cover(core) == {"a": 20, "b": 20, "dear": 20}
    feed(core, pool("new", 5))
    core.catch_up()
    assert cover(core) == {"a": 20, "b": 20, "new": 20}


@pytest.mark.parametrize("effort", ["default", "thorough"])
def test_large_machines_open_and_small_ones_take_the_rest(effort):
    machines = [pool(f"big{n}", 10, 128, 1) for n in range(4)]
    machines += [pool(f"small{n}", 2, 8, 1) for n in range(60)]
    core = Core(EngineSettings(effort=effort))
    feed(core, *machines, *(job(n, *(m[2] for m in machines)) for n in range(400)))
    core.catch_up()
    assert core.stats().cost == 34


@pytest.mark.parametrize("max_moves", [0, None])
def test_a_job_that_changes_stays_where_it_runs(max_moves):
    rng, core = random.Random(1), Core(EngineSettings(max_moves=max_moves))
    names = [f"p{n}" for n in range(12)]
    jobs = {n: rng.sample(names, 3) for n in range(400)}
    feed(core, *(pool(name, 10, 4) for name in names), *(job(n, *p) for n, p in jobs.items()))
    before, moves = owners(core), core.stats().search_moves
    feed(core, *(job(n, *pools, demand=1.01) for n, pools in jobs.items()))
    feed(core, *(job(n, *pools, rng.choice(names), demand=1.01) for n, pools in jobs.items()))
    moved = sum(before[name] != owner for name, owner in owners(core).items())
    assert moved <= core.stats().search_moves - moves <= (0 if max_moves == 0 else 400)


def test_a_job_that_loses_its_owner_counts_as_a_move():
    core = two_pools(max_moves=0)
    assert list(feed(core, job(0, "b", "c")).assignments()) == [("g", "0", "c")]
    assert core.stats().search_moves == 1


def test_a_job_that_outgrows_a_limit_is_the_one_that_moves():
    core = Core(EngineSettings(max_moves=0))
    feed(core, pool("a", 1, 10, 1), pool("b", 5, 10), *(job(n, "a", "b") for n in range(10)))
    assert list(feed(core, job(3, "a", "b", demand=2)).assignments()) == [("g", "3", "b")]


def test_a_new_default_moves_only_the_edges_that_it_bears_on():
    core = Core(EngineSettings(max_moves=0))
    shape = Shape(300, 1000, named=0, vertex_changes=0, removals=0)
    events = list(generate(1, 3000, shape))
    names = dict.fromkeys(v for event in events for v in event[3])
    feed(core, *(pool(v, 1 + n % 7, 3) for n, v in enumerate(names)), pool("idle"), *events)
    successor = restored(core.snapshot(), max_moves=0, default_cost=2)
    assert successor.flush(assignments=True).assignment_count == 0


def test_a_new_default_is_followed_like_a_change_of_price():
    core = Core(EngineSettings(default_capacity=16))
    feed(core, pool("b", 3), *DRAINED, *(job(n, "a", "b") for n in range(800)))
    successor = restored(core.snapshot(), default_capacity=16, default_cost=10)
    assert cover(successor) == {"b": 50, "spare": 1}


def test_lifting_a_limit_makes_room_for_a_job_that_is_over_another():
    core = Core(EngineSettings())
    events = [pool("b", 2, 2, 1), pool("c", 5, 2, 1), job(5, "c", "a", "b", demand=3)]
    events += [job(2, "a", "b", demand=2), job(4, "a", "b", "c"), pool("b", limit=2)]
    events += [pool("a", limit=1), job(1, "b", "a", demand=5), pool("a", capacity=4)]
    for event in [*events, pool("c", limit=NO_LIMIT), pool("b", limit=NO_LIMIT)]:
        feed(core, event)
    assert core.stats().excess_copies == 0


def full_cluster(jobs, sizes, rng, fullness=1.0, **settings):
    """Twenty limited pools, and a function that makes one more job for them."""
    core, names = Core(EngineSettings(**settings)), [f"p{n}" for n in range(20)]

    def new(name):
        return job(name, *rng.sample(names, 3), demand=rng.choice(sizes))

    events = [new(n) for n in range(jobs)]
    limit = round(sum(event[4] for event in events) / UNIT / fullness / 20 / 8)
    feed(core, *(pool(name, 8 + n, 8, limit) for n, name in enumerate(names)), *events)
    return core, new


@pytest.mark.parametrize("sizes", [(1,), range(1, 9)], ids=["equal", "mixed"])
@pytest.mark.parametrize("fullness", [0.95, 1, 1.05])
def test_steps_per_event_do_not_grow_with_a_full_cluster(sizes, fullness):
    steps = []
    for jobs in (1600, 16_000):
        core, new = full_cluster(jobs, sizes, random.Random(1), fullness)
        before = core.stats().search_steps
        feed(core, *(event for n in range(1600) for event in (new(f"new{n}"), done(n))))
        steps.append((core.stats().search_steps - before) / 3200)
    assert max(steps) < 2500


@pytest.mark.long
def test_steps_stay_flat_when_all_jobs_of_a_large_overfull_cluster_are_replaced():
    core, new = full_cluster(80_000, range(1, 9), random.Random(1), 1.05)
    steps = []
    for half in range(40_000), range(40_000, 80_000):
        before = core.stats().search_steps
        feed(core, *(event for n in half for event in (new(f"new{n}"), done(n))))
        steps.append(core.stats().search_steps - before)
    assert steps[1] < 1.4 * steps[0]


def test_a_job_of_another_size_costs_an_overfull_cluster_little():
    core, _ = full_cluster(16_000, (1,), random.Random(1), 1.05)
    before, excess = core.stats().search_steps, core.stats().excess_copies
    feed(core, *[job("odd", "p0", "p1", demand=2), done("odd")] * 500)
    assert core.stats().search_steps - before < 3000 * 1000
    core.catch_up()
    core.check()
    assert core.stats().excess_copies <= excess + 20


def test_room_that_a_short_search_missed_is_found_in_spare_time():
    core, names = Core(EngineSettings(max_moves=0)), [f"v{n}" for n in range(3001)]
    feed(core, *(pool(v, 1, 1, 1) for v in names), job("start", names[0]))
    feed(core, *(job(n, *names[n : n + 2]) for n in range(3000)))
    vain_searches = [job("end", names[-1]), done("end"), done("start"), job("start", names[0])]
    feed(core, *vain_searches * 2, job("end", names[-1]), done("start"))
    assert core.stats().excess_copies == 1
    assert core.behind
    assert not core.catch_up()
    assert core.stats().excess_copies == 0


@pytest.mark.parametrize("seed", range(40))
def test_a_small_cluster_settles_near_the_best_cover(seed):
    stats, best = clusters.settle(seed)
    if best is None:
        assert stats.excess_copies
    else:
        assert stats.excess_copies == 0
        assert stats.limited_bound <= best[1] * (1 + 1e-6)
        assert stats.cost <= 1.15 * best[0]


CROWDED = replace(
    EVERYTHING, vertices=7, edges=150, named=1, removals=0.001, limits=(0, 1, 3, 9, NO_LIMIT)
)


@pytest.mark.parametrize(
    "settings", [{}, {"effort": "thorough"}, {"effort": "off"}, {"max_moves": 0.2}], ids=str
)
def test_catching_up_ends_and_leaves_a_valid_cover(settings):
    core, follower = Core(EngineSettings(**settings)), Follower(CROWDED)
    events = [
        (*e[:2], f"{e[2]}{n % 90}", *e[3:]) if e[0] == "insert" else e
        for n, e in enumerate(generate(5, 1500, CROWDED))
    ]
    for start in range(0, len(events), 5):
        batch = events[start : start + 5]
        assert core.apply(batch_of(batch)) == []
        assert not core.catch_up(10**7)
        follower.follow(batch, feed(core))
