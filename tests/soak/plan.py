"""Which faults strike, in which order. The seed fixes this, but not where in a commit they land."""

import random
from typing import NamedTuple

# Each hand is shuffled, so that even a short run meets every kind.
HAND = ("sigkill",) * 2 + ("sigstop",) * 2 + ("scale_in", "scale_out", "broker_loss") + ("cut",) * 2
HAND += ("quota", "forget_idle", "bootstrap_loss")


class Fault(NamedTuple):
    kind: str
    target: int
    lasts: float
    pause: float


def plan(seed, count):
    """Some faults end within the workers' session timeout, and some outlast it."""
    chance = random.Random(seed)
    kinds = []
    while len(kinds) < count:
        kinds += chance.sample(HAND, len(HAND))
    return [
        Fault(kind, chance.randrange(3), chance.uniform(0, 5), chance.uniform(0, 0.5))
        for kind in kinds[:count]
    ]
