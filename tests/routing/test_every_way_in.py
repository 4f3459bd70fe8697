"""The same seeded events, bad ones included, make the same graphs whichever way they come in.

Each way gives the edges that are served, the declared vertices, and the events that it rejected.
The expected graphs are worked out by tests/harness/model.py, which shares no code with the product.
"""

import json
import random
from collections import Counter
from fractions import Fraction
from functools import partial

import pytest
from click.testing import CliRunner

import streamcover
from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.cli import replay
from streamcover.cli.main import main
from streamcover.client import InvalidEvent, Producer
from streamcover.pipeline import every
from tests.harness.model import Graphs
from tests.harness.waiting import PATIENCE
from tests.routing.test_spread_service import applied
from tests.service.support import in_thread, running, settings_of

GRAPHS = ("europe", "asia")
IDS = ("a", "b", "c", "d", "nœud", 'a "b"', "007", 7, "7", 8.0, 10**30)
GOOD = {
    "cost": (0, 1, 2.5, "3", 1e-12, 10**15),
    "capacity": (None, 0.000001, 0.3, "4", 10**12),
    "max_copies": (None, 0, "0"),
    "demand": (1, 2, "3", 1024, 0.5, 10**12),
}
BAD = {
    "end": ("", True, 1.5, "x" * 1025),
    "cost": (-1, 1e-13, 10**16, "dear", True),
    "capacity": (0, -1, 4e-7, 10**12 + 1, "roomy"),
    "max_copies": (-1, 0.5, 10**12 + 1),
    "demand": (0, -2, 4e-7, 10**12 + 1, "much"),
}
UNDECLARED = {"cost": 1, "capacity": None, "max_copies": None}
RULES = {"default": {}, "split": {"demands": "split"}, "uncapacitated": {"scheme": "uncapacitated"}}
ROUTERS = {
    "no router": {},
    "a router": {"repartition": True},
    "a spread": {"repartition": True, "repartition_spread": 3},
}


class Script:
    """`events` in their plainest spelling, and the numbers of those that must be `rejected`.

    For `rows`, every edge has an id, a vertex states all its terms, and each bad event is about
    something new. Unlike a bad event, a bad row ends its edge or drains its vertex.
    """

    def __init__(self, seed, rules, *, rows=False):
        self._random, self._rules, self._rows = random.Random(seed), rules, rows
        self.events, self.rejected = [], set()
        for _ in range(400):
            self.events.append({"graph": self._random.choice(GRAPHS)} | self._event())

    def expected(self):
        model, terms = Graphs(), {}
        for event in (e for n, e in enumerate(self.events) if n not in self.rejected):
            graph, op = event["graph"], event["op"]
            numbers = {k: float(v) for k, v in event.items() if k in GOOD and isinstance(v, str)}
            model.apply(None, json.dumps(event | numbers).encode())
            if op == "vertex":
                stated = {k: v if v is None else exact(v) for k, v in event.items() if k in GOOD}
                terms.setdefault((graph, identity(event)), dict(UNDECLARED)).update(stated)
            elif op in ("remove_vertex", "clear"):
                vertex = identity(event) if "id" in event else None
                terms = {
                    k: t for k, t in terms.items() if k[0] != graph or vertex not in (None, k[1])
                }
        for event in (self.events[n] for n in self.rejected if self._rows):
            if event["op"] == "vertex":
                terms[event["graph"], event["id"]] = UNDECLARED | {"max_copies": 0}
        edges = Counter(
            (graph, name if isinstance(name, str) else None, frozenset(v for _, v in ends), demand)
            for (graph, name), (ends, demand) in model.edges.items()
        )
        assert min(len(edges), len(terms), len(self.rejected)) > 5
        return edges, {key: tuple(each.values()) for key, each in terms.items()}, self.rejected

    def spelled(self):
        """As JSON, with the tolerated spellings mixed in."""
        names = {"u": "source", "v": "target"}
        ops = {"insert": " Add", "delete": "REMOVE", "vertex": "Vertex"}
        for event in self.events:
            if self._random.random() < 0.3:
                op = {"op": ops.get(event["op"], event["op"])}
                yield {names.get(name, name): value for name, value in event.items()} | op
            else:
                yield event

    def _event(self):
        roll, choice = self._random.random(), self._random.choice
        if roll < 0.03 and not self._rows:
            return {"op": "clear"} if roll < 0.004 else {"op": "remove_vertex", "id": choice(IDS)}
        if roll < 0.25:
            terms = [t for t in UNDECLARED if self._rows or self._random.random() < 0.6]
            return self._checked({"op": "vertex", "id": choice(IDS)}, terms)
        edge = {"u": choice(IDS), "v": choice(IDS)}
        if self._random.random() < 0.3 and not self._rows:
            edge = {"vertices": self._random.choices(IDS, k=self._random.randint(1, 4))}
        if self._random.random() < 0.4 or self._rows:
            edge["id"] = f"e{self._random.randrange(25)}"
        if roll < 0.45:
            return {"op": "delete", **({"id": edge["id"]} if "id" in edge else edge)}
        return self._checked({"op": "insert", **edge}, ["demand"] * (roll < 0.7 or self._rows))

    def _checked(self, event, numbers):
        event |= {name: self._random.choice(GOOD[name]) for name in numbers}
        is_bad = self._is_ruled_out(event)
        if self._random.random() < 0.15 and (spoilable := numbers + ["end"] * ("u" in event)):
            name, is_bad = self._random.choice(spoilable), True
            event["u" if name == "end" else name] = self._random.choice(BAD[name])
            if self._rows and event.get("capacity") == 0:
                event["capacity"] = -1  # In a table, 0 is a valid way to drain a vertex.
        if is_bad:
            self.rejected.add(len(self.events))
        return event | ({"id": f"bad{len(self.events)}"} if is_bad and self._rows else {})

    def _is_ruled_out(self, event):
        if "scheme" in self._rules:
            return event.get("capacity") is not None
        return "demands" in self._rules and event.get("demand") in (0.5, 10**12)


def identity(event):
    return event["id"] if isinstance(event["id"], str) else str(int(event["id"]))


def exact(number):
    return Fraction(str(number))


def contents(cores):
    """Each edge as often as it is served, and each declared vertex's terms, which must agree."""
    edges, terms = Counter(), {}
    for core, graph in cores:
        for edge in every(partial(core.edges, graph)):
            edges[graph, edge.id, frozenset(edge.endpoints), Fraction(edge.demand, 10**6)] += 1
        for v in every(partial(core.vertices, graph)):
            own = exact(v.cost), v.capacity and Fraction(v.capacity, 10**6), v.max_copies
            assert not v.declared or terms.setdefault((graph, v.id), own) == own
    return edges, terms


def of_partitions(cores):
    return contents((core, graph.name) for core in cores for graph in every(core.graphs))


def lines(events):
    return "\n".join(map(json.dumps, events))


def reported(stderr):
    return {int(line.split()[1][:-1]) - 1 for line in stderr.splitlines() if line[:5] == "line "}


@pytest.mark.parametrize("rules", RULES.values(), ids=RULES)
@pytest.mark.parametrize("seed", range(3))
def test_replay(seed, rules, monkeypatch):
    script, made, make = Script(seed, rules), [], replay.Pipeline
    monkeypatch.setattr(replay, "Pipeline", lambda *a, **k: made.append(make(*a, **k)) or made[0])
    flags = [f"--{name}={value}" for name, value in rules.items()]
    result = CliRunner().invoke(main, ["replay", "-", *flags], lines(script.spelled()))
    assert (*of_partitions([made[0].core]), reported(result.stderr)) == script.expected()


@pytest.mark.parametrize("seed", range(3))
def test_the_library(seed):
    script, engines, rejected = Script(seed, {}), {g: streamcover.Engine() for g in GRAPHS}, set()
    for number, event in enumerate(script.events):
        fields = dict(event)
        engine, op = engines[fields.pop("graph")], fields.pop("op")
        ends = fields.pop("vertices", [fields.pop(end) for end in "uv" if end in fields])
        if op in ("vertex", "remove_vertex"):
            ends = [fields.pop("id")]
        try:
            getattr(engine, "set_vertex" if op == "vertex" else op)(*ends, **fields)
        except streamcover.InputError:
            rejected.add(number)
    edges, terms = Counter(), {}
    for graph, engine in engines.items():
        own_edges, own_terms = contents([(engine._core, "default")])
        edges.update((graph, *edge[1:]) for edge in own_edges)
        terms |= {(graph, vertex): each for (_, vertex), each in own_terms.items()}
    assert (edges, terms, rejected) == script.expected()


async def by_any_client(d, script, rules):
    records = [(d.input_topic, e["graph"], json.dumps(e)) for e in script.spelled()]
    return await produce(d, records)


async def by_send(d, script, rules):
    """One file for each graph, whose events do not name it. `send` is not told of the router."""
    rejected = set()
    events = list(enumerate(script.spelled()))
    for graph in GRAPHS:
        own = {
            n: {k: v for k, v in e.items() if k != "graph"}
            for n, e in events
            if e["graph"] == graph
        }
        text = lines({"graph": None} | e if n % 10 == 0 else e for n, e in own.items())
        unaware = {"repartition": None, "repartition_spread": None}
        result = await in_thread(d.run, "send", "-", "--graph", graph, stdin=text, **unaware)
        rejected |= {list(own)[line] for line in reported(result.stderr)}
    return rejected


async def by_the_producer(d, script, rules):
    rejected = set()
    async with Producer(settings_of(d), d.input_topic, service_settings=rules) as producer:
        for number, event in enumerate(script.events):
            fields = dict(event)
            op = fields.pop("op")
            ends = fields.pop("vertices", [fields.pop(end) for end in "uv" if end in fields])
            if op in ("vertex", "remove_vertex"):
                ends = [fields.pop("id")]
            elif "id" in fields:
                fields["edge_id"] = fields.pop("id")
            try:
                await getattr(producer, op)(*ends, **fields)
            except InvalidEvent:
                rejected.add(number)
    return rejected


async def by_rows(d, script, rules):
    """Two tables, whose changes are keyed by graph and id."""
    records = []
    for event in script.events:
        row = {name: value for name, value in event.items() if name != "op"}
        key = json.dumps({"graph": row["graph"], "id": identity(row)})
        topic = f"{d.group}-workers" if event["op"] == "vertex" else d.input_topic
        records.append((topic, key, None if event["op"] == "delete" else json.dumps(row)))
    return await produce(d, records)


async def produce(d, records):
    """Nothing is checked here, so each record has its number in a header for its dead letter."""
    producer = d.producer()
    for number, (topic, key, value) in enumerate(records):
        producer.produce(topic, value, key, headers={"number": str(number)})
    assert await in_thread(producer.flush, PATIENCE) == 0
    return set()


def table_settings(d):
    d.topics.create(f"{d.group}-workers", 1)
    columns = {"graph_column": "graph", "id_columns": "id", "demand_column": "demand"}
    named = {f"debezium_{name}": column for name, column in columns.items()}
    return {"input_format": "rows", "vertex_topics": f"{d.group}-workers", **named}


async def stored_graphs(d):
    async with Deployment.open(settings_of(d)) as deployment:
        points = [await stored.latest(deployment, n) for n in range(deployment.partitions)]
        cores = [await stored.load(deployment, at, lambda held: held.core) for at in points]
    return of_partitions(cores)


def dead_letters(d):
    """`send` and the producer give no numbers, as they must send nothing that is rejected."""
    return {int(dict(each.headers())["number"]) for each in d.topics.read(d.dead_letter_topic)}


WAYS = (by_any_client, by_send, by_the_producer, by_rows)
# Each way meets each kind of router, and each set of rules.
CASES = [
    pytest.param(way, ROUTERS[name], rules, id=f"{way.__name__}, {name}, {label}")
    for shift, way in enumerate(WAYS)
    for place, name in enumerate(ROUTERS)
    for label, rules in [list(RULES.items())[(place + shift) % 3]]
]


@pytest.mark.parametrize(("way", "router", "rules"), CASES)
async def test_the_service(deploy, way, router, rules):
    is_rows = way is by_rows
    d = deploy(partitions=1 if is_rows else 2, **router, **rules)
    d.settings |= ({"partitions": 3} if router else {}) | (table_settings(d) if is_rows else {})
    script = Script(WAYS.index(way), rules, rows=is_rows)
    unsent = await way(d, script, rules)
    async with running(d) as service:
        await applied(d, [], service)
    (edges, terms), (right_edges, right_terms, bad) = await stored_graphs(d), script.expected()
    assert unsent | dead_letters(d) == bad
    assert edges == right_edges
    assert terms == right_terms
