"""The workarounds in docs/explanation/fit.md work, and fail where the page says that they do."""

import random
from collections import Counter

from streamcover import Engine, solve


def owners(plan):
    return {job.id: job.owner for job in plan.edges}


SITES = {"ams": 1, "ber": 1, "cph": 5, "dub": 5}
HALVES = {"db/1": ["ams", "ber"], "db/2": ["cph", "dub"]}


def test_two_jobs_with_the_same_list_share_a_site():
    plan = solve(dict.fromkeys(HALVES, tuple(SITES)), cost=SITES)
    assert len(set(owners(plan).values())) == 1


def test_separate_lists_give_two_sites_at_a_price_that_the_bound_does_not_show():
    plan = solve(HALVES, cost=SITES)
    assert len(set(owners(plan).values())) == 2
    assert (plan.cost, plan.gap) == (6, 0)
    assert solve({"db/1": ["ams", "cph"], "db/2": ["ber", "dub"]}, cost=SITES).cost == 2


def test_a_job_stays_on_its_drained_list_although_the_other_has_a_free_site():
    engine = Engine()
    for job, sites in HALVES.items():
        engine.insert(*sites, id=job)
    for site in HALVES["db/1"]:
        engine.set_vertex(site, max_copies=0)
    assert list(engine.excess()) == [engine.owner(id="db/1")]


def pack(needs, machines):
    """Places jobs on machines, both given as (cores, GB), in slots of 1 core and 4 GB."""
    return solve(
        {job: list(machines) for job in needs},
        demand={job: max(cores, gb / 4) for job, (cores, gb) in needs.items()},
        capacity={name: min(cores, gb / 4) for name, (cores, gb) in machines.items()},
        placement="copy",
    )


def test_slots_overload_neither_resource():
    rng = random.Random(1)
    needs = {job: (rng.randint(1, 4), rng.randint(1, 16)) for job in range(60)}
    machines = {"even": (8, 32), "cores": (16, 32), "memory": (8, 64)}
    plan = pack(needs, machines)
    assert len(plan.edges) == len(needs)
    for resource in (0, 1):
        used = Counter()
        for job in plan.edges:
            used[job.owner, job.copy] += needs[job.id][resource]
        assert all(amount <= machines[name][resource] for (name, _), amount in used.items())


def test_slots_waste_room_when_shapes_differ():
    assert pack({"encode": (7, 4), "cache": (1, 28)}, {"pool": (8, 32)}).copies == {"pool": 2}
    assert pack(dict.fromkeys(range(8), (1, 16)), {"pool": (8, 128)}).copies == {"pool": 4}


def zones(jobs):
    engine = Engine(default_capacity=2)
    engine.set_vertex("near", cost=10, max_copies=2)
    engine.set_vertex("far", cost=15)
    for job in range(jobs):
        engine.insert("near", "far", id=job)
    return engine


def test_a_surcharge_fills_the_preferred_zone_first_and_a_drain_overrides_it():
    assert zones(4).cover() == {"near": 2}
    engine = zones(6)
    assert engine.cover() == {"near": 2, "far": 1}
    engine.set_vertex("near", max_copies=0)
    assert engine.cover() == {"far": 3}


def test_spare_room_in_the_other_zone_beats_the_preference():
    jobs = {"pinned": ["far"], "web": ["near", "far"]}
    plan = solve(jobs, cost={"near": 10, "far": 1000}, capacity=2)
    assert owners(plan)["web"] == "far"


def test_a_vertex_for_overflow_keeps_each_job_at_home_until_its_zone_is_drained():
    engine = Engine(default_cost=10, default_capacity=2)
    engine.set_vertex("west-overflow", cost=15)
    engine.insert("west", id="local")
    engine.insert("east", "west-overflow", id="web")
    assert engine.cover() == {"east": 1, "west": 1}
    engine.set_vertex("east", max_copies=0)
    assert engine.cover() == {"west": 1, "west-overflow": 1}
