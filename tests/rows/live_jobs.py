"""The manual's three tables in a real database, with its connector and the service."""

import random
from collections import Counter, defaultdict

from tests.rows.live import Live, millionths, recipes, settings_in

TABLES = ("jobs", "job_workers", "workers")


class LiveJobs(Live):
    """On PostgreSQL. The manual's example is for MariaDB, whose topics are named differently."""

    TERMS = "SELECT 'default' AS graph, workers.* FROM workers"
    INSERT = "INSERT INTO {} VALUES ({}) ON CONFLICT DO NOTHING;"
    FIRST_DATABASE = "postgres"

    def __init__(self, servers, d, tables=None, **settings):
        (self.server, self.connect), self.d, self.connectors = servers, d, 0
        self.server.run(self.FIRST_DATABASE, f"CREATE DATABASE {d.group}")
        self.sql(tables or recipes("mysql")[0])
        manual = settings_in(recipes("toml")[1], '"net.pool.', f'"{d.group}.{self.schema}.')
        d.settings |= manual | {"partitions": 2} | settings
        for count, name in enumerate(TABLES, 2):
            d.topics.create(f"{d.group}.{self.schema}.{name}", count)

    @property
    def schema(self):
        return "public"

    def start_connector(self, config=()):
        listed = ",".join(f"{self.schema}.{name}" for name in TABLES)
        super().start_connector({"table.include.list": listed} | dict(config))

    def jobs(self):
        """Each served job's workers and demand."""
        workers = defaultdict(set)
        for row in self.rows("SELECT * FROM job_workers"):
            workers[row["job_id"]].add(str(row["worker_id"]))
        return {
            str(row["id"]): (frozenset(workers[row["id"]]), millionths(row["size"] or 1))
            for row in self.rows("SELECT * FROM jobs")
            if row["id"] in workers and row["size"] != 0
        }

    def edges(self):
        return Counter(("default", *job) for job in self.jobs().values())

    def owners(self):
        pages = (core.edges("default")[0] for core in self.cores())
        return {edge.id: edge.owner for page in pages for edge in page}

    def problem(self, worker, kind):
        return worker.metric("streamcover_table_problems", problem=kind)

    def statements(self, rng, count):
        """Random changes. No foreign key keeps a row from coming before those that it names."""

        def one_of(*choices):
            return str(rng.choice(choices)).replace("None", "NULL")

        for _ in range(count):
            job, worker, roll = rng.randrange(1, 30), rng.randrange(1, 10), rng.random()
            size, cost = one_of(None, 0, 0.25, 1, 3, 3, 3), one_of(None, 0, 2, 7.5)
            terms = f"{cost}, {one_of(None, 0, 4, 4, 10)}, {one_of(None, None, None, 0)}"
            pair = f"job_id = {job} AND worker_id = {worker}"
            free = f"(SELECT count(*) FROM (SELECT * FROM job_workers) t WHERE {pair}) = 0"
            choices = {
                self.INSERT.format("job_workers", f"{job}, {worker}"): 40,
                self.INSERT.format("jobs", f"{job}, {size}"): 15,
                self.INSERT.format("workers", f"{worker}, {terms}"): 8,
                f"DELETE FROM job_workers WHERE {pair};": 15,
                f"DELETE FROM job_workers WHERE job_id = {job};": 2,
                f"DELETE FROM jobs WHERE id = {job};": 3,
                f"DELETE FROM workers WHERE id = {worker};": 2,
                f"UPDATE jobs SET size = {size} WHERE id % 9 = {job % 9};": 4,
                f"UPDATE workers SET cost = {cost} WHERE id = {worker};": 4,
                f"UPDATE job_workers SET worker_id = {worker} "
                f"WHERE job_id = {job} AND worker_id = {worker + 1} AND {free};": 7,
            }
            [change] = rng.choices(list(choices), list(choices.values()))
            yield f"TRUNCATE {rng.choice(TABLES)};" if roll < 0.005 else change


def follow_three_tables(live):
    d, rng = live.d, random.Random(25)
    live.sql("".join(live.statements(rng, 200)))
    d.settings["snapshot_min_bytes"] = 3000
    worker = d.start()
    live.start_connector()
    for turn in range(3):
        live.sql("".join(live.statements(rng, 300)))
        if turn == 1:
            worker.kill()
            worker = d.start()
        live.agree()
        assert live.owners().keys() == live.jobs().keys()
    assert len(live.jobs()) > 5
    assert {reason for reason, _ in live.letters()} == {"bad_number"}

    live.sql("INSERT INTO jobs VALUES (100, 1), (101, 1); INSERT INTO job_workers VALUES (101, 77)")
    lonely = "coalesce(size, 1) > 0 AND id NOT IN (SELECT job_id FROM job_workers)"
    count = len(live.rows(f"SELECT id FROM jobs WHERE {lonely}"))
    worker.wait_for(lambda: live.problem(worker, "job_without_worker") == count, "jobs that wait")
    worker.wait_for(lambda: live.problem(worker, "vertex_without_row"), "a worker with no row")
    assert (audit := d.run("audit")).returncode == 0, audit
    assert not live.problem(worker, "beginning_gone")
    worker.kill()
