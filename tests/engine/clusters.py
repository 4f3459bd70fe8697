"""Small random clusters, and how their settled covers compare with the best that HiGHS finds.

`python -m tests.engine.clusters COUNT` prints the worst ratios of a long run.
"""

import math
import random
import statistics
import sys

from benchmarks.quality_bounds import Pool, best_within_limits
from streamcover.engine.core import Core
from streamcover.engine.settings import NO_LIMIT, UNIT, EngineSettings
from tests.engine.streams import Follower, Shape, feed


def cluster_events(seed):
    """Jobs of mixed sizes come and go on a few pools, whose prices and limits change."""
    rng = random.Random(seed)
    pools = [f"pool{i}" for i in range(rng.randint(2, 7))]
    sizes = rng.choice([(1,), (1, 1, 2, 4), (1, 2, 3, 5, 8), (0.5, 1, 1, 2.5, 7)])
    jobs = rng.choice((40, 80, 150, 300))
    total = jobs * statistics.mean(sizes)
    kinds = [rng.sample(pools, rng.randint(1, len(pools))) for _ in range(rng.randint(1, 8))]
    capacities = {pool: rng.choice((8, 12, 16, 32, 64, 128)) for pool in pools}

    def terms(pool):
        capacity = capacities[pool]
        cost = round(capacity * rng.choice((rng.uniform(0.7, 1.4), rng.uniform(0.2, 5))), 1)
        some = math.ceil(total / capacity * rng.uniform(0.1, 0.8))
        limit = rng.choice((NO_LIMIT, NO_LIMIT, NO_LIMIT, some, some, 0))
        return "vertex", "g", pool, cost, capacity * UNIT, limit

    yield from map(terms, pools)
    live = []
    for job in range(3 * jobs):
        live.append(f"job{job}")
        yield "insert", "g", live[-1], rng.choice(kinds), round(rng.choice(sizes) * UNIT)
        if len(live) > jobs:
            yield "delete", "g", live.pop(rng.randrange(len(live)))
        if rng.random() < 2 / jobs:
            yield terms(rng.choice(pools))
    for _ in range(rng.choice((0, 0, 1, 3))):
        yield terms(rng.choice(pools))


def best_for(model):
    pools = {
        v: Pool(model.cost(v), model.capacity(v) / UNIT, model.limits.get(v))
        for v in model.declared
    }
    return best_within_limits(pools, [(ends, d / UNIT) for ends, d in model.edges.values()])


def settle(seed, **settings):
    """The engine's figures once it has nothing left to do, and the best cost within the limits."""
    core, follower = Core(EngineSettings(**settings)), Follower(Shape())
    events = list(cluster_events(seed))
    follower.follow(events, feed(core, *events))
    core.catch_up()
    follower.follow([], core.flush(assignments=True))
    core.tighten()
    return core.stats(), best_for(follower.models["g"])


def main(count):
    ratios, over = {}, []
    for seed in range(count):
        stats, best = settle(seed)
        if best is not None:
            assert stats.limited_bound <= best[1] * (1 + 1e-6), seed
            ratios[seed] = stats.cost / best[0]
            over += [seed] * bool(stats.excess_copies)
    worst = sorted(ratios, key=ratios.get, reverse=True)[:8]
    print(f"{len(ratios)} of {count} clusters have a cover within their limits.")
    print(f"Mean cost over the optimum: {statistics.mean(ratios.values()):.4f}")
    print(f"Above 1.15: {sum(ratio > 1.15 for ratio in ratios.values())}")
    print("The worst, by seed:", ", ".join(f"{seed}: {ratios[seed]:.3f}" for seed in worst))
    print("Seeds whose cover has needless excess:", over or "none")


if __name__ == "__main__":
    main(int(sys.argv[1]))
