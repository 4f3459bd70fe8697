"""Change events as Debezium writes them, and a database that writes them at random."""

import json
import random
from base64 import b64encode
from collections import Counter
from functools import partial
from types import SimpleNamespace

from streamcover.engine.settings import UNIT
from streamcover.pipeline import every
from tests.wire.support import Feed, encoded

DECIMAL = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal"}
UNAVAILABLE = "__debezium_unavailable_value"
DELETED_AT = "2026-01-01T00:00:00Z"
DRAINED = "drained"


def change(op, before=None, after=None, table="links", **source):
    source = {"connector": "postgresql", "table": table, "ts_ms": 1, "lsn": 2**63 - 1} | source
    return {"before": before, "after": after, "source": source, "op": op, "ts_ms": 2}


def wrapped(payload, **columns):
    fields = [{"field": name, **schema} for name, schema in columns.items()]
    sides = [{"type": "struct", "field": side, "fields": fields} for side in ("before", "after")]
    return {"schema": {"type": "struct", "fields": sides}, "payload": payload}


def packed(digits):
    return b64encode(digits.to_bytes(digits.bit_length() // 8 + 1, signed=True)).decode()


def debezium(**settings):
    return Feed(input_format="debezium", **settings)


def table_of(feed, graph="default"):
    edges, _ = feed.core.edges(graph)
    return {edge.id: (set(edge.endpoints), edge.demand / 10**6) for edge in edges}


def graphs_of(*cores):
    """The edges with no regard to their ids, and the declared vertices' terms."""
    edges, terms = Counter(), {}
    for core in cores:
        for graph in (view.name for view in every(core.graphs)):
            for edge in every(partial(core.edges, graph)):
                edges[graph, frozenset(edge.endpoints), edge.demand] += 1
            for v in every(partial(core.vertices, graph)):
                if v.declared:
                    own = DRAINED if v.max_copies == 0 else (v.cost, v.capacity, v.max_copies)
                    if terms.setdefault((graph, v.id), own) != own:
                        terms[graph, v.id] = "the engines differ"  # One may be behind.
    return edges, terms


class Database:
    """Two tables of edges, one of them in two partitions, and one of vertices.

    It logs only the key of an old row and leaves out an unchanged list, as PostgreSQL does.
    """

    TOPICS = ("links", "tunnels")

    def __init__(self, seed, *, flattened=False, schemas=False, lists=False, graphs=False):
        self.rng = random.Random(seed)
        self.flattened, self.schemas, self.lists, self.graphs = flattened, schemas, lists, graphs
        self.tables = {name: {} for name in ("links_eu", "links_us", "tunnels", "sites")}
        self.clock = 1_800_000_000_000_000
        self.written = []
        self.sites = set()
        """Each vertex that has ever had a row."""

    @property
    def settings(self):
        return {
            "input_format": "rows" if self.flattened else "debezium",
            "debezium_vertices_column": "ends" if self.lists else None,
            "debezium_graph_column": "region" if self.graphs else None,
            "debezium_demand_column": "load",
            "deleted_column": "gone",
            "vertex_id_column": "name",
        }

    def expected(self):
        edges = Counter()
        for name in self.tables.keys() - {"sites"}:
            for row in (row for row in self.tables[name].values() if not row["gone"]):
                graph = row["region"] if self.graphs else "default"
                ends = row["ends"] if self.lists else [row["u"], row["v"]]
                if ends and None not in ends and row["load"] != 0:
                    edges[graph, frozenset(ends), int((row["load"] or 1) * UNIT)] += 1
        return edges, self.terms()

    def terms(self):
        terms = dict.fromkeys(self.sites, DRAINED)
        for row in self.tables["sites"].values():
            if not row["gone"] and 0 not in (row["capacity"], row["max_copies"]):
                cost = 1 if row["cost"] is None else row["cost"]
                own = cost, row["capacity"] and row["capacity"] * UNIT, row["max_copies"]
                terms[row["region"] if self.graphs else "default", row["name"]] = own
        return terms

    def work(self, steps):
        """Return the records, each with its topic."""
        rng, self.written = self.rng, []
        for _ in range(steps):
            name = rng.choice(list(self.tables))
            table, roll, key = self.tables[name], rng.random(), self._free_key(name)
            old = rng.choice(list(table)) if table else None
            if roll < 0.015 and not self.flattened:
                table.clear()
                self._write(name, "t", None)
            elif roll < 0.4 and key is not None:
                table[key] = self._row(name, key)
                self._write(name, "c", key, table[key])
            elif old is None or roll < 0.4:
                continue
            elif roll < 0.5:
                self._delete(name, old)
            elif roll < 0.6 and key is not None:
                row = table[old] | {"id": key}
                self._delete(name, old, [("__debezium.newkey", encoded({"id": key}))])
                table[key], headers = row, [("__debezium.oldkey", encoded({"id": old}))]
                self._write(name, "c", key, self._toasted(row), headers)
            else:
                fresh = self._row(name, old)
                changed = {c: fresh[c] for c in rng.sample(sorted(fresh), 3)}
                table[old] |= changed
                row = table[old] if "ends" in changed else self._toasted(table[old])
                self._write(name, "u", old, row)
        return self.written

    def _free_key(self, name):
        """The partitions of one table share their keys."""
        key = self.rng.randrange(12)
        siblings = [t for other, t in self.tables.items() if other[:5] == name[:5]]
        return None if any(key in table for table in siblings) else key

    def _key_columns(self, key):
        return {"id": key}

    def _row(self, name, key):
        rng = self.rng
        row = {
            "id": key,
            "region": rng.choice(["eu", "süd"]),
            "gone": rng.choice([None] * 5 + [DELETED_AT]),
        }
        if name == "sites":
            taken = {site["name"] for site in self.tables[name].values()}
            return row | {
                "name": rng.choice([f"v{n}" for n in range(14) if f"v{n}" not in taken]),
                "cost": rng.choice([None, 0, 2, 2.5]),
                "capacity": rng.choice([None, 0, 1, 3, 3]),
                "max_copies": rng.choice([None, None, 0]),
            }
        ends = [f"v{rng.randrange(14)}" for _ in range(rng.choice([0, 1, 2, 2, 2, 3, 3, 3]))]
        u, v = (rng.choice([f"v{rng.randrange(14)}"] * 9 + [None]) for _ in "uv")
        return row | {"u": u, "v": v, "ends": ends, "load": rng.choice([None, 0, 1, 2, 0.25, 7])}

    def _toasted(self, row):
        large = len(row.get("ends", ())) > 2 and not self.flattened
        return row | {"ends": [UNAVAILABLE]} if large else row

    def _delete(self, name, key, headers=()):
        blank = {column: "" if column != "load" else None for column in self.tables[name].pop(key)}
        self._write(name, "d", key, blank | self._key_columns(key), headers)
        self._record(name, key, None, headers)

    def _write(self, name, op, key, row=None, headers=()):
        if name == "sites" and op in "cu":
            self.sites.add((row["region"] if self.graphs else "default", row["name"]))
        self.clock += self.rng.randrange(1, 400)
        types = {}
        if row and self.schemas and row.get("load"):
            row = row | {"load": packed(int(row["load"] * 100))}
            types = {"load": DECIMAL | {"parameters": {"scale": "2"}}}
        if self.flattened:
            value = row | {"__deleted": str(op == "d").lower()}
            schema = {"fields": [{"field": c, **kind} for c, kind in types.items()]}
            value = {"schema": schema, "payload": value} if self.schemas else value
        else:
            sides = (row, None) if op == "d" else (None, row)
            value = change(op, *sides, table=name, db="net") | {"ts_us": self.clock}
            value = wrapped(value, **types) if self.schemas else value
        self._record(name, key, value, headers)

    def _record(self, name, key, value, headers):
        key = None if key is None else self._key_columns(key)
        key = {"schema": {}, "payload": key} if key and self.schemas else key
        spacing = self.rng.choice([(",", ":")] * 4 + [(", ", ": ")])
        value = value and json.dumps(
            value, separators=spacing, ensure_ascii=self.rng.random() < 0.2
        )
        self.written.append(
            SimpleNamespace(
                topic=name.partition("_")[0],
                key=encoded(key),
                value=encoded(value),
                timestamp=self.clock // 1000,
                headers=list(headers),
                offset=len(self.written),
            )
        )


def runs_of(records):
    return [(n, r.topic) for n, r in enumerate(records) if not n or records[n - 1].topic != r.topic]
