"""Damaged state is refused with StateError, or opens as an engine that is sound and works."""

from itertools import islice

from streamcover.engine.core import Core
from streamcover.engine.views import StateError
from tests.engine.streams import generate
from tests.fuzz.engines import Subscriber, random_settings, random_shape, timed_batch
from tests.fuzz.mutation import mutate


def history(rng, settings, shape):
    """A snapshot and the journals after it, each as one piece."""
    core, events = Core(settings), generate(rng.random(), 80, shape)
    core.apply(timed_batch(rng, core, islice(events, 40)))
    core.flush()
    pieces = [b"".join(core.snapshot())]
    for _ in range(4):
        core.apply(timed_batch(rng, core, islice(events, 10)))
        pieces.append(b"".join(core.flush(journal=True).journal))
    return pieces


def damage(rng, pieces, others):
    pieces = pieces[: rng.randint(1, len(pieces))]
    at = rng.randrange(len(pieces))
    match rng.randrange(10):
        case 0:
            del pieces[at]
        case 1:
            pieces.insert(at, rng.choice(pieces))
        case 2:
            pieces.insert(at + 1, rng.choice(others))
        case _:
            pieces[at] = mutate(rng, pieces[at], rng.choice(others))
    return pieces


def restore(rng, settings, pieces):
    core = Core(settings)
    for piece in pieces:
        size = rng.choice([13, 1 << 19, 1 << 19])
        for start in range(0, len(piece), size):
            core.load(piece[start : start + size])
        if rng.random() < 0.2:  # the rest is then a catching up
            core.resume()
            core.flush()
    core.resume()
    core.flush()
    return core


def case(rng, seen):
    settings, shape = random_settings(rng), random_shape(rng, edges=(2, 6, 15))
    pieces, others = history(rng, settings, shape), history(rng, settings, shape)
    for _ in range(25):
        reader = settings if rng.random() < 0.7 else random_settings(rng)
        try:
            core = restore(rng, reader, damage(rng, pieces, others))
        except StateError:
            seen["refused"] += 1
            continue
        seen["opened"] += 1
        subscriber = Subscriber(core, settled=False)
        core.apply(timed_batch(rng, core, generate(rng.random(), 20, shape)))
        core.improve(0 if reader.effort == "off" else 200)
        core.tighten()
        subscriber.flush(core)
        subscriber.check(restore(rng, reader, [b"".join(core.snapshot())]))
