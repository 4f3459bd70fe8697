"""Valid events under any settings, between flushes, restores, searches and queries."""

from itertools import islice

from streamcover.engine.core import Core
from streamcover.wire import encoder
from tests.engine.streams import generate
from tests.fuzz.engines import Subscriber, random_settings, random_shape, timed_batch


def case(rng, seen):
    settings, shape = random_settings(rng), random_shape(rng, edges=(3, 20, 150))
    if rng.random() < 0.2:
        solve(rng, settings, shape)
        seen["static covers"] += 1
    core = Core(settings, trace=rng.random() < 0.3)
    subscriber, events = Subscriber(core), generate(rng.random(), 600, shape)
    behind, log = Core(settings), []  # another engine, and the chunks that it lacks
    while len(batch := timed_batch(rng, core, islice(events, rng.choice([1, 3, 20, 150])))):
        seen["events"] += len(batch) - len(core.apply(batch))
        query(rng, core, shape)
        tend(rng, core, settings)
        if rng.random() < 0.3:
            continue
        changes = subscriber.flush(core, chunk_size=rng.choice([7, 100, 1 << 19]))
        log += changes.journal
        b"".join(encoder.lines(changes, 0, 0))
        if rng.random() < 0.25:
            if rng.random() < 0.5:
                behind, log = Core(settings), core.snapshot(rng.choice([3, 1 << 19]))
            core, behind, log = catch_up(behind, log), core, []
            seen["restores"] += 1
            changes = core.flush(assignments=True)
            assert changes.cover_count == changes.assignment_count == 0
        if rng.random() < 0.03:
            chosen = random_settings(rng)
            changed = {name: getattr(chosen, name) for name in ("placement", "undeclared_vertices")}
            settings, log = settings.model_copy(update=changed), core.snapshot()
            core, behind = catch_up(Core(settings), log), Core(settings)
            log += subscriber.flush(core).journal
        if rng.random() < 0.15:
            subscriber.check(core)
    subscriber.flush(core)
    subscriber.check(core)


def solve(rng, settings, shape):
    core = Core(settings, static=True)
    subscriber, events = Subscriber(core), generate(rng.random(), 400, shape)
    for _ in range(2):
        core.apply(timed_batch(rng, core, islice(events, 200)))
        query(rng, core, shape)
        if rng.random() < 0.5:
            subscriber.flush(core)
    core.resume()
    for _ in range(8):
        tend(rng, core, settings)
    subscriber.flush(core)
    subscriber.check(core)


def catch_up(core, chunks):
    for chunk in chunks:
        core.load(chunk)
    core.resume()
    return core


def tend(rng, core, settings):
    match rng.randrange(12):
        case 0:
            core.tighten(rng.choice([None, -1, 0, 1, 300]))
        case 3 | 4 | 5:
            assert not core.catch_up(10**8), "catching up does not end"
        case 1:
            core.republish_assignments()
        case 2 if settings.effort != "off":  # a restore would undo it
            before = core.stats()
            core.improve(rng.choice([-1, 0, 1, 500, 20_000]))
            if not before.excess_copies and not settings.scale_down_delay:
                assert core.stats().cost <= before.cost * (1 + 1e-9)


def query(rng, core, shape):
    """Reads of what may or may not be there, also while dead slots await the flush."""
    graph, vertex = rng.choice([*shape.graphs, "", "none"]), f"v{rng.randrange(shape.vertices)}"
    cursor, limit = rng.choice([0, 1, 9, 2**32, 2**64 - 1]), rng.choice([0, 1, 5])
    core.graphs(cursor, limit)
    core.graph(graph)
    core.vertices(graph, cursor, limit, covering=rng.random() < 0.5)
    core.vertex(graph, vertex)
    core.edges(graph, cursor, limit, vertex=rng.choice([None, vertex, ""]))
    core.edge(graph, rng.choice([None, "", "edge-#"]), rng.choice([(), (vertex,), (vertex, "v1")]))
    core.loads(graph, vertex, cursor, limit)
    core.edges(graph, cursor, limit, vertex=vertex, copy=rng.choice([0, 1, 2**70]))
    core.take_trace()
    assert core.next_expiry is None or core.stats().vertices
