"""The benchmark of cost against moves and starts, at a size that takes no time."""

from benchmarks import calm
from benchmarks.workloads import PROFILES, skewed_contacts, windowed


def test_the_engines_delay_starts_fewer_copies_than_a_subscribers_at_the_same_cost():
    events = list(windowed(skewed_contacts(4000, 500), 800, PROFILES["mixed"]))
    engine, plain = calm.Run(events, delay=200).point(), calm.Run(events)
    dearer = next(p for p in map(plain.point, range(0, 2000, 50)) if p.cost >= engine.cost)
    assert plain.point().cost < engine.cost
    assert engine.starts < 0.85 * dearer.starts < 0.85 * plain.point().starts
