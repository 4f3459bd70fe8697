"""Vertices of degree above 256 that change their terms, go and come back, so that levels lag."""

from streamcover.engine.core import Core
from tests.fuzz.engines import HUBS, Subscriber, random_settings, random_shape, timed_batch
from tests.fuzz.events import catch_up, tend


def edge(rng, shape, graph):
    ends = [rng.choice(HUBS), *(f"v{rng.randrange(30)}" for _ in range(min(shape.sizes) - 1))]
    ends += HUBS * (rng.random() < 0.1)
    return "insert", graph, f"e{rng.randrange(5000)}", ends, rng.choice(shape.demands)


def event(rng, shape, graph):
    roll, hub = rng.random(), rng.choice(HUBS)
    if roll < 0.01:
        return rng.choice([("clear", graph), *[("remove_vertex", graph, hub)] * 3])
    if roll < 0.5:
        cost = rng.choice((*shape.costs, 0.5, 3, None))
        limit = rng.choice((*shape.limits, None))
        return "vertex", graph, hub, cost, rng.choice((*shape.capacities, None)), limit
    if roll < 0.7:
        return "delete", graph, f"e{rng.randrange(5000)}", ()
    return edge(rng, shape, graph)


def case(rng, seen):
    effort = rng.choice(["default", "default", "thorough"])
    settings = random_settings(
        rng, effort=effort, max_edges=10**4, max_vertices=10**4, max_graphs=2, ttl=None
    )
    shape, graphs = random_shape(rng, edges=(1,)), ["g", "other"][: rng.randint(1, 2)]
    core = Core(settings)
    subscriber, behind, log = Subscriber(core), Core(settings), []
    for _ in range(12):
        graph = rng.choice(graphs)
        view = core.graph(graph)
        events = [edge(rng, shape, graph) for _ in range(700 - (view.edges if view else 0))]
        events += [event(rng, shape, rng.choice(graphs)) for _ in range(rng.choice([2, 10, 40]))]
        core.apply(timed_batch(rng, core, events))
        tend(rng, core, settings)
        log += subscriber.flush(core).journal
        subscriber.check(core)
        hubs = filter(None, (core.vertex(graph, hub) for hub in HUBS))
        seen["seen lagging"] += any(n.weight > hub.cost for hub in hubs for n in hub.levels)
        if rng.random() < 0.15:
            core, behind, log = catch_up(behind, log), core, []
            log += subscriber.flush(core).journal
    subscriber.check(core)
