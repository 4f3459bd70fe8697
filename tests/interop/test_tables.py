"""Other tables and connector settings, on real PostgreSQL, Kafka Connect and Debezium."""

import random

import pytest

from tests.rows.live import Live, recipes, servers, statements

NO_SCHEMAS = {
    "key.converter": "org.apache.kafka.connect.json.JsonConverter",
    "key.converter.schemas.enable": "false",
    "value.converter.schemas.enable": "false",
}
STRINGS = NO_SCHEMAS | {"decimal.handling.mode": "string"}
FLATTEN = {"transforms": "f", "transforms.f.type": "io.debezium.transforms.ExtractNewRecordState"}
FLATTEN |= {"transforms.f.replace.null.with.default": "false"}
REWRITE = {"transforms.f.delete.tombstone.handling.mode": "rewrite"}
FULL = "ALTER TABLE links REPLICA IDENTITY FULL; ALTER TABLE sites REPLICA IDENTITY FULL;"


@pytest.fixture(scope="module")
def running(broker, tmp_path_factory):
    with servers(broker, tmp_path_factory.mktemp("connect")) as both:
        yield both


@pytest.fixture
def live(running, deploy):
    made = []

    def make(*arguments, **settings):
        made.append(Live(running, deploy(partitions=0), *arguments, **settings))
        made[-1].d.start()
        return made[-1]

    yield make
    for each in made:
        each.lose_slot()


def churn(live, rounds=3, extra="", **options):
    rng = random.Random(live.d.group)
    print("seed", live.d.group)
    for turn in range(rounds):
        live.sql("".join(statements(rng, 300, **options)) + extra.format(turn=turn))
        live.agree()
    assert {reason for reason, _ in live.letters()} <= {"missing_field", "bad_number"}


@pytest.mark.parametrize(
    ("config", "settings", "more"),
    [
        (STRINGS, {"repartition": False, "partitions": (1, 1)}, ""),
        (NO_SCHEMAS | {"decimal.handling.mode": "double"}, {"repartition_spread": 2}, FULL),
        ({"tombstones.on.delete": "false"}, {}, ""),
        (FLATTEN, {"input_format": "rows"}, ""),
        (FLATTEN | REWRITE | STRINGS, {"input_format": "rows"}, ""),
    ],
    ids=["direct", "spread", "no-tombstones", "flattened", "rewritten"],
)
def test_random_changes(live, config, settings, more):
    tables = live(recipes("sql")[0] + more, **settings)
    tables.start_connector(config)
    churn(tables, truncates="transforms" not in config)


def test_a_graph_column_and_soft_deletes(live):
    columns = "ADD region text NOT NULL DEFAULT 'eu', ADD deleted_at timestamptz"
    both = "".join(f"ALTER TABLE {name} {columns};" for name in ("links", "sites"))
    tables = live(
        recipes("sql")[0] + both, debezium_graph_column="region", deleted_column="deleted_at"
    )
    for name in ("EDGES", "TERMS"):
        query = getattr(tables, name).replace("'default'", "region")
        setattr(tables, name, f"{query} WHERE deleted_at IS NULL")
    tables.start_connector()
    change = "region = 'r' || (id + {turn}) % 3, deleted_at = CASE WHEN (id + {turn}) % 4 = 0"
    moves = (f"UPDATE {name} SET {change} THEN now() END;" for name in ("links", "sites"))
    churn(tables, extra="".join(moves))


@pytest.mark.parametrize(
    ("kind", "member"),
    [
        ("int[]", "array_agg(n * 7919)"),
        ("bigint[]", "array_agg(n * 7919000000)"),
        ("text[]", "array_agg(md5(n::text))"),
        ("varchar[]", "array_agg(md5(n::text))"),
        ("uuid[]", "array_agg(md5(n::text)::uuid)"),
        ("jsonb", "jsonb_agg(md5(n::text))"),
    ],
)
def test_a_large_list_outlasts_updates_and_new_keys(live, kind, member):
    column = f"ALTER TABLE links ADD members {kind}, ALTER members SET STORAGE EXTERNAL;"
    tables = live(recipes("sql")[0] + column, debezium_vertices_column="members")
    tables.EDGES = tables.EDGES.replace("ARRAY[src, dst]", "members")
    tables.start_connector()
    rows = f"SELECT k, {member} FROM generate_series(1, 6) k, generate_series(k, 900) n GROUP BY k"
    tables.sql(f"INSERT INTO links (id, members) {rows}; UPDATE links SET bandwidth = id + 1;")
    tables.sql("UPDATE links SET id = id + 10 WHERE id > 2; UPDATE links SET bandwidth = 0;")
    tables.sql("UPDATE links SET bandwidth = id;")
    assert len(tables.agree()[0]) == 6
    assert {reason for reason, _ in tables.letters()} == {"bad_number"}


def test_a_partitioned_table_in_one_topic(live):
    sites, links = recipes("sql")[0].strip().splitlines()
    parts = (
        f"CREATE TABLE links_{n} PARTITION OF links FOR VALUES WITH (MODULUS 2, REMAINDER {n});"
        for n in range(2)
    )
    tables = live(sites + links.replace(");", ") PARTITION BY HASH (id);") + "".join(parts))
    route = {"type": "org.apache.kafka.connect.transforms.RegexRouter", "regex": r"(.*)_\d"}
    config = {f"transforms.r.{k}": v for k, v in (route | {"replacement": "$1"}).items()}
    listed = "public.links_0,public.links_1,public.sites"
    tables.start_connector(config | {"transforms": "r", "table.include.list": listed})
    churn(tables, extra="TRUNCATE links_0;")


def test_a_date_column_drives_expiry(live):
    column = "ALTER TABLE links ADD day date;"
    tables = live(recipes("sql")[0] + column, time_field="day", ttl=3 * 86_400, idle_expiry=False)
    tables.EDGES += " WHERE day > '2020-01-06'"
    tables.start_connector()
    rows = "SELECT n, n, n + 1, 1, date '2020-01-01' + n FROM generate_series(0, 8) n"
    tables.sql(f"INSERT INTO links {rows}; DELETE FROM links WHERE id = 7;")
    assert len(tables.agree()[0]) == 2


def test_decimals_with_no_schema_name_the_connectors_setting(live):
    tables = live(recipes("sql")[0].replace("src int", "src numeric(10)"))
    tables.start_connector(NO_SCHEMAS)
    tables.sql("INSERT INTO links VALUES (1, 17, 2, NULL)")
    [(_, message)] = tables.connect.wait(tables.letters, "a dead letter")
    assert "decimal.handling.mode" in message
