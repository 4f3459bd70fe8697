"""The usual three tables, changed at random: jobs, workers, and which worker can take which job."""

from collections import Counter

from streamcover.engine.settings import UNIT
from tests.rows.support import DELETED_AT, Database


class JobDatabase(Database):
    """No foreign key holds them together, so any row can come before or after any other.

    With `lists`, the junction table has a key of its own. Without, its key is the job and the
    worker.
    """

    TOPICS = ("jobs", "takes")

    def __init__(self, seed, **kind):
        super().__init__(seed, **kind)
        self.tables = {name: {} for name in ("jobs", "takes", "sites")}

    @property
    def settings(self):
        own = {"edge_column": "job", "endpoint_column": "worker", "debezium_vertices_column": None}
        return super().settings | own

    def expected(self):
        edges = Counter((graph, *edge) for (graph, _), edge in self.served().items())
        return edges, self.terms()

    def served(self):
        """Each job's workers and demand, by its graph and id."""
        workers, jobs = self._workers(), self._jobs()
        live = {job: row for job, row in jobs.items() if self._is_live(row) and job in workers}
        return {job: (workers[job], int((row["load"] or 1) * UNIT)) for job, row in live.items()}

    def waiting(self):
        """The jobs that lack a worker, and those that lack a row of their own."""
        workers, jobs = self._workers(), self._jobs()
        live = {job for job, row in jobs.items() if self._is_live(row)}
        return live - workers.keys(), workers.keys() - jobs.keys()

    def work(self, steps):
        rng, self.written = self.rng, []
        for _ in range(steps):
            name = rng.choice(["jobs", "takes", "takes", "takes", "sites"])
            table, roll = self.tables[name], rng.random()
            row = self._row(name, rng.randrange(60 if name == "takes" else 12))
            key = self._key(name, row)
            if roll < 0.01 and not self.flattened:
                table.clear()
                self._write(name, "t", None)
            elif key not in table:
                table[key] = row
                self._write(name, "c", key, row)
            elif roll < 0.4:
                self._delete(name, key)
            else:
                table[key] |= {column: row[column] for column in rng.sample(sorted(row), 2)}
                self._write(name, "u", key, table[key])
        return self.written

    def _key(self, name, row):
        return (row["job"], row["worker"]) if name == "takes" and not self.lists else row["id"]

    def _key_columns(self, key):
        return {"job": key[0], "worker": key[1]} if type(key) is tuple else {"id": key}

    def _row(self, name, key):
        rng, row = self.rng, super()._row(name, key)
        if name == "takes":
            own = {"job": rng.randrange(12), "worker": f"v{rng.randrange(6)}"}
            return own | {"region": row["region"]} | ({"id": key} if self.lists else {})
        if name == "jobs":
            gone = rng.choice([None] * 7 + [DELETED_AT])
            return {"id": key, "region": row["region"], "load": row["load"], "gone": gone}
        return row

    def _graph(self, row):
        return row["region"] if self.graphs else "default"

    def _jobs(self):
        return {(self._graph(row), str(row["id"])): row for row in self.tables["jobs"].values()}

    def _workers(self):
        found = {}
        for row in self.tables["takes"].values():
            job = self._graph(row), str(row["job"])
            found[job] = found.get(job, frozenset()) | {row["worker"]}
        return found

    @staticmethod
    def _is_live(job):
        return not job["gone"] and job["load"] != 0
