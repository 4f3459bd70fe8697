"""A database, its connector and the service, set up as the manual says."""

import asyncio
import json
import textwrap
import tomllib
from collections import Counter
from contextlib import contextmanager
from decimal import Decimal

from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.local.ports import LOOPBACK
from tests.harness.connect import Connect, properties
from tests.harness.postgres import Postgres
from tests.rows.support import DRAINED, graphs_of
from tests.service.support import settings_of
from tests.wire.support import ROOT


def recipes(language):
    parts = (ROOT / "docs/guides/tables.md").read_text().split("```")[1::2]
    blocks = (part.partition("\n") for part in parts)
    return [textwrap.dedent(text) for kind, _, text in blocks if kind == language]


@contextmanager
def servers(broker, directory):
    with Connect(broker.bootstrap_servers, directory) as connect, Postgres() as postgres:
        yield postgres, connect


def millionths(number):
    return number and int(Decimal(str(number)) * 10**6)


def settings_in(recipe, *names):
    """The manual's settings, with each of `names` for the name before it."""
    for old, new in zip(names[::2], names[1::2], strict=True):
        recipe = recipe.replace(old, new)
    manual = tomllib.loads(recipe)
    return manual | {name: ",".join(value) for name, value in manual.items() if type(value) is list}


class Live:
    EDGES = "SELECT 'default' AS graph, ARRAY[src, dst] AS ends, bandwidth FROM links"
    TERMS = "SELECT 'default' AS graph, * FROM sites"

    def __init__(self, servers, d, tables=None, partitions=(3, 2), **settings):
        (self.server, self.connect), self.d, self.connectors = servers, d, 0
        self.server.run("postgres", f"CREATE DATABASE {d.group}")
        self.sql(tables or recipes("sql")[0])
        manual = settings_in(recipes("toml")[0], '"net.', f'"{d.group}.')
        d.settings |= manual | {"partitions": 2} | settings
        for name, count in zip(("links", "sites"), partitions, strict=True):
            d.topics.create(f"{d.group}.public.{name}", count)

    def sql(self, script):
        return self.server.run(self.d.group, script)

    def start_connector(self, config=()):
        """Each has a new slot, so it starts with a snapshot."""
        self.connectors += 1
        self.name = f"{self.d.group}_{self.connectors}"
        place = {"hostname": LOOPBACK, "port": self.server.port, "user": "postgres"}
        own = {f"database.{k}": v for k, v in (place | {"dbname": self.d.group}).items()}
        own |= {"topic.prefix": self.d.group, "slot.name": self.name, "poll.interval.ms": 50}
        self.connect.add(self.name, properties(recipes("properties")[0]) | own | dict(config))
        self.connect.wait(self._streaming, "the connector to stream")

    def lose_slot(self):
        self.connect.remove(self.name)
        self.connect.wait(lambda: not self._streaming(), "the connector to stop")
        self.sql(f"SELECT pg_drop_replication_slot('{self.name}')")

    def _streaming(self):
        query = f"SELECT 1 FROM pg_replication_slots WHERE slot_name = '{self.name}' AND active"
        return self.sql(
            f"{query} AND active_pid IN (SELECT pid FROM pg_stat_replication "
            "WHERE state = 'streaming')"
        )

    def expected(self):
        return self.edges(), self.terms()

    def edges(self):
        edges = Counter()
        for row in self.rows(self.EDGES):
            if row["ends"] and None not in row["ends"] and row["bandwidth"] != 0:
                ends = frozenset(map(str, row["ends"]))
                edges[row["graph"], ends, millionths(row["bandwidth"] or 1)] += 1
        return edges

    def terms(self):
        """Those of the vertices that are not drained."""
        terms = {}
        for row in self.rows(self.TERMS):
            if 0 not in (row["capacity"], row["max_copies"]):
                cost = 1 if row["cost"] is None else row["cost"]
                own = cost, millionths(row["capacity"]), row["max_copies"]
                terms[row["graph"], str(row["id"])] = own
        return terms

    def rows(self, query):
        return self.server.rows(self.d.group, query)

    def held(self):
        """The edges and the vertices that are not drained, in the committed state."""
        edges, terms = graphs_of(*self.cores())
        return edges, {vertex: own for vertex, own in terms.items() if own != DRAINED}

    def cores(self):

        async def load():
            async with Deployment.open(settings_of(self.d)) as deployment:
                points = [await stored.latest(deployment, n) for n in range(deployment.partitions)]
                return [await stored.load(deployment, p, lambda e: e.core) for p in points if p]

        return asyncio.run(load())

    def agree(self):
        expected = self.expected()
        try:
            self.connect.wait(lambda: self.held() == expected, "the service to hold the rows")
        except TimeoutError:
            assert self.held() == expected, self.letters()
        return expected

    def letters(self):
        headers = (dict(r.headers()) for r in self.d.topics.read(self.d.dead_letter_topic))
        return [
            (h["streamcover.reason"].decode(), h["streamcover.message"].decode()) for h in headers
        ]


def statements(rng, count, *, truncates=True):
    """Random changes to the manual's two tables."""

    def number(*choices):
        return json.dumps(rng.choice(choices))

    def site():
        return number(*range(1, 25), None)

    for _ in range(count):
        table, key, roll = rng.choice(["links"] * 3 + ["sites"]), rng.randrange(1, 25), rng.random()
        values = {"src": site(), "dst": site(), "bandwidth": number(None, 0, 0.25, 1, 1, 3, 400)}
        if table == "sites":
            values = {"cost": number(None, 0, 2, 7.5), "capacity": number(None, 0, 2, 2.5, 1000)}
            values["max_copies"] = number(None, None, None, 0)
        key += 24 * rng.randrange(4) * (table == "links")
        if roll < 0.01 and truncates:
            yield f"TRUNCATE {table};"
        elif roll < 0.55:
            row = f"(id, {', '.join(values)}) VALUES ({key}, {', '.join(values.values())})"
            yield f"INSERT INTO {table} {row} ON CONFLICT DO NOTHING;"
        elif roll < 0.7:
            yield f"DELETE FROM {table} WHERE id = {key};"
        elif roll < 0.8:
            other = rng.randrange(1, 25)
            free = f"NOT EXISTS (SELECT FROM {table} WHERE id = {other})"
            yield f"UPDATE {table} SET id = {other} WHERE id = {key} AND {free};"
        else:
            column = rng.choice(list(values))
            yield f"UPDATE {table} SET {column} = {values[column]} WHERE id % 7 = {key % 7};"
