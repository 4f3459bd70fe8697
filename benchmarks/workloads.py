"""Event streams for the benchmarks: a sliding window over a real or a generated contact list.

A workload is named SOURCE-PROFILE. The source gives the edges and their order. The profile gives
costs, capacities and demands, which come from a checksum of the id and so never vary.
"""

import gzip
import itertools
import random
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zlib import crc32

from streamcover.engine.events import EventBatch
from streamcover.engine.settings import NO_LIMIT, UNIT, UNLIMITED

Contact = tuple[str, ...]
Event = dict[str, Any]
Range = tuple[int, int]


@dataclass(frozen=True)
class Profile:
    cost: Range = (1, 1)
    capacity: Range | None = None
    demand: Range | None = None


PROFILES = {
    "plain": Profile(),
    "weighted": Profile(cost=(1, 100)),
    "cap8": Profile(capacity=(8, 8)),
    "mixed": Profile(cost=(1, 100), capacity=(2, 20)),
    "demand": Profile(cost=(1, 100), capacity=(16, 160), demand=(1, 16)),
}


@dataclass(frozen=True)
class Source:
    contacts: Callable[[Path], Iterable[Contact]]
    window: int
    needs_data: bool = True


def _timed_pairs(name: str) -> Callable[[Path], Iterable[Contact]]:
    """A SNAP file whose first two columns are the ends, and whose last is the time."""

    def read(folder: Path) -> Iterable[Contact]:
        with (gzip.open if name.endswith(".gz") else open)(folder / name, "rt") as lines:
            table = [re.split(r"[,\s]+", line.strip()) for line in lines if line[:1].isdigit()]
        in_order = sorted(table, key=lambda fields: float(fields[-1]))
        return [(u, v) for u, v, *_ in in_order if u != v]

    return read


def _enron(folder: Path) -> Iterable[Contact]:
    def column(part: str) -> list[str]:
        return (folder / f"email-Enron-{part}.txt").read_text().split()

    people, ends = column("simplices"), itertools.accumulate(map(int, column("nverts")), initial=0)
    messages = [tuple(people[start:end]) for start, end in itertools.pairwise(ends)]
    timed = sorted(zip(map(int, column("times")), messages, strict=True), key=lambda pair: pair[0])
    return [message for _, message in timed]


def skewed_contacts(count: int, people: int, sizes: Range = (2, 2), seed: int = 1) -> list[Contact]:
    """Contacts in which a few people are far busier than the rest, as in real messaging."""
    rng = random.Random(seed)
    ids = [str(person) for person in range(people)]
    activity = list(itertools.accumulate((rank + 10) ** -0.9 for rank in range(people)))
    drawn = (rng.choices(ids, cum_weights=activity, k=rng.randint(*sizes)) for _ in range(count))
    return [contact for ends in drawn if len(contact := tuple(dict.fromkeys(ends))) > 1]


def even_contacts(count: int, people: int, sizes: Range = (2, 2), seed: int = 1) -> list[Contact]:
    """Contacts among people who are all alike, so that no vertex is an obvious choice."""
    rng = random.Random(seed)
    ids = [str(person) for person in range(people)]
    return [tuple(rng.sample(ids, rng.randint(*sizes))) for _ in range(count)]


def set_cover_stream(path: Path) -> list[Event]:
    """A DynamicSetCover file: `0 EDGE VERTEX...` inserts an edge, and `1 EDGE` deletes it."""
    with gzip.open(path, "rt") as lines:
        rows = [line.split() for line in lines if line[:1].isdigit()]
    return [
        {"op": "insert", "id": name, "vertices": ends} if ends else {"op": "delete", "id": name}
        for _, name, *ends in rows
    ]


SOURCES = {
    "college": Source(_timed_pairs("CollegeMsg.txt"), 3000),
    "email": Source(_timed_pairs("email-Eu-core-temporal.txt.gz"), 3000),
    "bitcoin": Source(_timed_pairs("soc-sign-bitcoinotc.csv.gz"), 4000),
    "mathoverflow": Source(_timed_pairs("sx-mathoverflow.txt.gz"), 5000),
    "enron": Source(_enron, 400),
    "generated": Source(lambda _: skewed_contacts(50_000, 3000), 5000, needs_data=False),
    "groups": Source(lambda _: skewed_contacts(3000, 300, (2, 5)), 400, needs_data=False),
    "equal": Source(lambda _: even_contacts(12_000, 400), 2000, needs_data=False),
    "wide": Source(lambda _: even_contacts(3000, 1500, (10, 40)), 600, needs_data=False),
}


def _pick(what: str, key: str, within: Range) -> int:
    least, most = within
    return least + crc32(f"{what}:{key}".encode()) % (most + 1 - least)


def _ends(contact: Contact) -> Event:
    return dict(zip("uv", contact, strict=True)) if len(contact) == 2 else {"vertices": contact}


def windowed(contacts: Iterable[Contact], window: int, profile: Profile) -> Iterator[Event]:
    """Keep the `window` latest distinct contacts live. Declare each vertex before its first."""
    known: set[str] = set()
    live: set[str] = set()
    queue: deque[tuple[str, Contact]] = deque()
    for contact in contacts:
        key = " ".join(sorted(contact))
        if key in live:
            continue
        for vertex in (vertex for vertex in contact if vertex not in known):
            known.add(vertex)
            cost = _pick("cost", vertex, profile.cost)
            capacity = profile.capacity and _pick("capacity", vertex, profile.capacity)
            yield {"op": "vertex", "id": vertex, "cost": cost, "capacity": capacity}
        demand = {"demand": _pick("demand", key, profile.demand)} if profile.demand else {}
        yield {"op": "insert", **_ends(contact), **demand}
        live.add(key)
        queue.append((key, contact))
        if len(queue) > window:
            key, oldest = queue.popleft()
            live.remove(key)
            yield {"op": "delete", **_ends(oldest)}


def workload(name: str, data: Path | None = None) -> list[Event]:
    source_name, profile = name.split("-")
    source = SOURCES[source_name]
    if source.needs_data and data is None:
        raise SystemExit(f"the workload {name} needs a data folder: give --data")
    return list(windowed(source.contacts(data or Path()), source.window, PROFILES[profile]))


def endpoints(event: Event) -> Contact:
    return tuple(event.get("vertices") or (event["u"], event["v"]))


def as_batch(
    events: Iterable[Event], graph: str = "default", time: int | None = None
) -> EventBatch:
    """Decoded already, for timing the engine alone."""
    batch = EventBatch()
    for event in events:
        name = event.get("id")
        if event["op"] == "vertex":
            capacity = (event["capacity"] or UNLIMITED) * UNIT
            limit = event.get("max_copies")
            limit = NO_LIMIT if limit is None else limit
            batch.vertex(0, graph, event["id"], event["cost"], capacity, limit, time=time)
        elif event["op"] == "insert":
            batch.insert(0, graph, name, endpoints(event), event.get("demand", 1) * UNIT, time)
        else:
            batch.delete(0, graph, name, () if name else endpoints(event), time)
    return batch
