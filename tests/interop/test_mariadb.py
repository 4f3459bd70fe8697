"""The manual's three tables on real MariaDB, Kafka Connect and Debezium."""

import json

import pytest

from streamcover.local.ports import LOOPBACK
from tests.harness.connect import MARIADB_JARS, Connect, properties
from tests.harness.mariadb import MariaDB
from tests.rows.live import recipes
from tests.rows.live_jobs import LiveJobs, follow_three_tables

pytestmark = pytest.mark.timeout(900)


class OnMariaDB(LiveJobs):
    INSERT = "INSERT IGNORE INTO {} VALUES ({});"
    FIRST_DATABASE = "mysql"

    @property
    def schema(self):
        return self.d.group

    def start_connector(self, config=()):
        group = self.name = self.d.group
        manual = recipes("ini")[0].replace("=net", f"={group}").replace("pool.", f"{group}.")
        place = {"hostname": LOOPBACK, "port": self.server.port, "user": "root", "password": ""}
        own = {f"database.{name}": value for name, value in place.items()}
        own["schema.history.internal.kafka.bootstrap.servers"] = self.d.bootstrap_servers
        own |= {"database.server.id": int(group[-7:], 16) + 2, "poll.interval.ms": 50}
        readers = self._readers()
        self.connect.add(group, properties(manual) | own | dict(config))
        self.connect.wait(lambda: self._readers() - readers, "the connector to stream")

    def _readers(self):
        query = "SELECT id FROM information_schema.processlist WHERE command = 'Binlog Dump'"
        return {row["id"] for row in self.rows(query)}


@pytest.fixture(scope="module")
def running(broker, tmp_path_factory):
    folder = tmp_path_factory.mktemp("connect")
    with Connect(broker.bootstrap_servers, folder, MARIADB_JARS) as connect, MariaDB() as server:
        yield server, connect


@pytest.fixture
def pool(running, deploy):
    made = []

    def make(tables=None, **settings):
        made.append(OnMariaDB(running, deploy(partitions=0), tables, **settings))
        return made[-1]

    yield make
    for each in made:
        each.connect.remove(each.name)


def started(live, rows, config=()):
    live.sql(rows)
    worker = live.d.start()
    live.start_connector(config)
    live.agree()
    return worker


SOME_ROWS = """
    INSERT INTO workers (id, cost, capacity) VALUES (1, 5, 10), (2, 6, 10), (3, 7, 10);
    INSERT INTO jobs (id, size) VALUES (1, 1), (2, 2), (3, 3), (4, 4);
    INSERT INTO job_workers (job_id, worker_id) SELECT jobs.id, workers.id FROM jobs, workers;
"""


@pytest.mark.parametrize("settings", [{}, {"repartition_spread": 2, "scale_down_delay": 1}])
def test_random_changes(pool, settings):
    follow_three_tables(pool(**settings))


def test_other_workers_rows_do_not_move_a_running_job(pool):
    live = pool(max_moves=0)
    started(live, SOME_ROWS)
    owners = live.owners()
    live.sql("INSERT INTO workers VALUES (4, 1, 10, NULL);")
    for job, owner in owners.items():
        live.sql(f"DELETE FROM job_workers WHERE job_id = {job} AND worker_id <> {owner};")
        live.sql(f"INSERT INTO job_workers VALUES ({job}, 4);")
    live.agree()
    assert live.owners() == owners


def test_columns_and_keys_change_under_the_service(pool):
    live = pool()
    worker = started(live, SOME_ROWS)
    live.sql("""
        ALTER TABLE job_workers DROP PRIMARY KEY, ADD PRIMARY KEY (worker_id, job_id);
        DELETE FROM job_workers WHERE job_id = 1 AND worker_id = 2;
        ALTER TABLE jobs ADD region int NOT NULL DEFAULT 7, DROP PRIMARY KEY,
            ADD PRIMARY KEY (id, region);
        UPDATE jobs SET size = 9 WHERE id = 2;
        DELETE FROM jobs WHERE id = 3;
    """)
    live.agree()
    assert live.letters() == []

    live.sql("ALTER TABLE workers RENAME COLUMN capacity TO slots; UPDATE workers SET cost = 2;")
    live.TERMS = "SELECT 'default' AS graph, id, cost, slots AS capacity, max_copies FROM workers"
    live.agree()
    worker.wait_for(lambda: live.problem(worker, "column_gone"), "the problem")
    assert "vertex_capacity_column" in (doctor := live.d.run("doctor")).stdout
    assert doctor.returncode == 1


def test_a_cascade_a_collation_and_a_zero_timestamp(pool):
    live = pool(
        """
        SET sql_mode = '';
        CREATE TABLE workers (id varchar(9) PRIMARY KEY, cost int, capacity int, max_copies int);
        CREATE TABLE jobs (id int PRIMARY KEY, size int, ended timestamp NOT NULL DEFAULT 0);
        CREATE TABLE job_workers (
            job_id int REFERENCES jobs (id) ON DELETE CASCADE,
            worker_id varchar(9) REFERENCES workers (id),
            PRIMARY KEY (job_id, worker_id));
        """,
        deleted_column="ended",
    )
    rows = """
        INSERT INTO workers VALUES ('AMS', 1, 1, 0), ('FRA', 5, NULL, NULL);
        INSERT INTO jobs (id) VALUES (1), (2), (3);
        INSERT INTO job_workers VALUES (1, 'FRA'), (2, 'FRA'), (3, 'ams'), (3, 'FRA');
    """
    worker = started(live, rows)
    live.sql("DELETE FROM jobs WHERE id = 1; UPDATE jobs SET ended = now() WHERE id = 2;")
    live.sql("DELETE FROM job_workers WHERE job_id = 3 AND worker_id = 'FRA';")
    live.connect.wait(lambda: live.owners() == {"3": "ams"}, "two jobs to stop")
    worker.wait_for_log("there is a row for 'AMS'")
    doctor = live.d.run("doctor").stdout
    assert "'ams' in the graph" in doctor
    assert "'1' in the graph" in doctor


def test_prune_keeps_the_rows_that_a_filtered_snapshot_left_out(pool):
    live = pool()
    d, signals = live.d, f"{live.d.group}-signals"
    d.topics.create(signals, 1)
    channel = {"signal.enabled.channels": "kafka", "signal.kafka.topic": signals}
    channel |= {"signal.kafka.bootstrap.servers": d.bootstrap_servers}
    channel |= {"signal.consumer.auto.offset.reset": "earliest"}
    worker = started(live, SOME_ROWS, channel)
    table = f"{d.group}.jobs"
    only = [{"data-collection": table, "filter": f"SELECT * FROM {table} WHERE id > 2"}]
    asked = {"type": "blocking", "data-collections": [table], "additional-conditions": only}
    signal = json.dumps({"type": "execute-snapshot", "data": asked}).encode()
    d.send([(d.group.encode(), signal)], topic=signals)
    worker.wait_for(lambda: worker.metric("streamcover_stale_rows") == 2, "stale rows")
    assert worker.terminate() == 0
    assert "may have had a filter" in (pruned := d.run("prune", "--yes")).stdout, pruned
    d.start().wait_ready()
    assert live.owners().keys() == set("1234")
