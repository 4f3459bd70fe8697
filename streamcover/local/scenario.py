"""The demo's scenario: monitors on routers watch links that come and go."""

import math
import random
from collections import defaultdict
from collections.abc import Mapping
from typing import Final, NamedTuple

from streamcover.local.runtime import LocalError

Link = tuple[str, str]
Event = dict[str, object]


class Tier(NamedTuple):
    """A kind of router. One monitor on it costs `cost` and watches up to `capacity` links."""

    name: str
    routers: int
    cost: int
    capacity: int


TIERS: Final = (Tier("core", 4, 5, 16), Tier("metro", 12, 2, 5), Tier("access", 40, 1, 2))
_MEAN_LINKS: Final = 105
_SWING: Final = 25
_EVENTS_PER_DAY: Final = 240


class RouterNetwork:
    """Makes the events, and knows the graph that they describe."""

    def __init__(self, seed: int = 0) -> None:
        self.routers = {f"{t.name}-{n}": t for t in TIERS for n in range(1, t.routers + 1)}
        self.links: list[Link] = []
        self.events = 0
        self.down: set[str] = set()
        self._random = random.Random(seed)
        self._cables = _cables()

    def declarations(self) -> list[Event]:
        self.events += len(self.routers)
        return [
            {"op": "vertex", "id": name, "cost": tier.cost, "capacity": tier.capacity}
            for name, tier in self.routers.items()
        ]

    def next_event(self) -> Event:
        """A link comes up or goes down. Their number rises and falls like a day's traffic."""
        self.events += 1
        wanted = _MEAN_LINKS + _SWING * math.sin(math.tau * self.events / _EVENTS_PER_DAY)
        spare = self._cables.difference(self.links)
        rises = self._random.random() < (0.95 if len(self.links) < wanted else 0.05)
        if self.links and not (spare and rises):
            u, v = self.links.pop(self._random.randrange(len(self.links)))
            return {"op": "delete", "u": u, "v": v}
        u, v = self._random.choice(sorted(spare))
        self.links.append((u, v))
        return {"op": "insert", "u": u, "v": v}

    def outage(self, router: str, *, down: bool) -> Event:
        """The machine that runs a router's monitors goes down, or comes back."""
        self.events += 1
        (self.down.add if down else self.down.discard)(router)
        return {"op": "vertex", "id": router, "max_copies": 0 if down else None}

    def cost(self, monitors: Mapping[str, int]) -> int:
        return sum(self.routers[name].cost * count for name, count in monitors.items())

    def verify(self, monitors: Mapping[str, int]) -> None:
        """Raise `LocalError` unless these counts of monitors are enough to watch every link."""
        for name in self.down:
            if monitors.get(name):
                raise LocalError(f"the cover is wrong: {name} is down, and has a monitor")
        room = {name: self.routers[name].capacity * count for name, count in monitors.items()}
        matching = _LinkMatching(room)
        for link in self.links:
            if not matching.place(link, set()):
                raise LocalError(f"the cover is wrong: no monitor has room for {' - '.join(link)}")


class _LinkMatching:
    """Gives each link to one of its routers, by augmenting paths. It does not use the engine."""

    def __init__(self, room: Mapping[str, int]) -> None:
        self._room = room
        self._watched: dict[str, list[Link]] = defaultdict(list)

    def place(self, link: Link, visited: set[str]) -> bool:
        for router in link:
            if router not in visited and self._make_room(router, visited):
                self._watched[router].append(link)
                return True
        return False

    def _make_room(self, router: str, visited: set[str]) -> bool:
        """Whether the router has room, if need be after one of its links has moved elsewhere."""
        visited.add(router)
        watched = self._watched[router]
        if len(watched) < self._room.get(router, 0):
            return True
        for link in watched:
            if self.place(link, visited):
                watched.remove(link)
                return True
        return False


def _cables() -> set[Link]:
    """The links that can be up. Each tier is a ring, and a router reaches those near it."""
    core, metro, access = TIERS
    cables = set()
    for tier, other, reach in (
        (core, core, 3),
        (metro, core, 2),
        (metro, metro, 3),
        (access, core, 1),
        (access, metro, 2),
        (access, access, 2),
    ):
        for n in range(tier.routers):
            first = math.ceil((n + 0.5) * other.routers / tier.routers - 0.5 - reach / 2)
            for m in range(first, first + reach):
                u, v = sorted((f"{tier.name}-{n + 1}", f"{other.name}-{m % other.routers + 1}"))
                cables.add((u, v))
    return {(u, v) for u, v in cables if u != v}
