"""`max_copies` in vertex tables and attributes, and excess in what the commands print."""

import json
import subprocess

import pytest

from tests.wire.support import STREAMCOVER, environment


@pytest.fixture
def run(tmp_path):
    def call(*arguments, **files):
        for name, text in files.items():
            (tmp_path / name.replace("_", ".")).write_text(text)
        command = [*STREAMCOVER, *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=environment(), capture_output=True, text=True
        )

    return call


STAR = "source,target\nhub,a\nhub,b\nhub,c\n"


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("id,cost,capacity,Max Copies\nhub,0.1,2,1\na,1,,unlimited\nb,1,,\nc,1,,0\n", []),
        ("id;cap;racks\nhub;2;1\nc;;0\n", ["--max-copies-column", "racks"]),
    ],
)
def test_a_vertex_table_gives_limits(run, table, options):
    done = run(
        "solve", "g.csv", "--json", "--vertex-table", "v.csv", *options, g_csv=STAR, v_csv=table
    )
    result = json.loads(done.stdout)
    assert (result["copies"]["hub"], len(result["copies"]), done.stderr) == (1, 2, "")
    assert "c" not in result["copies"]
    assert "excess" not in result


def test_solve_names_the_vertices_over_their_limits(run):
    table = "id,max_copies\nhub,0\na,0\n"
    done = run("solve", "g.csv", "--json", "--vertex-table", "v.csv", g_csv=STAR, v_csv=table)
    assert list(json.loads(done.stdout)["excess"].values()) == [1]
    assert "exceeds max_copies at" in done.stderr


def test_an_attribute_gives_a_limit(run):
    graph = "graph [ node [ id 1 max_copies 0 ] node [ id 2 cost 9 ] edge [ source 1 target 2 ] ]"
    assert json.loads(run("solve", "g.gml", "--json", g_gml=graph).stdout)["copies"] == {"2": 1}


def test_a_limit_that_is_not_whole_is_named(run):
    done = run(
        "solve", "g.csv", "--vertex-table", "v.csv", g_csv=STAR, v_csv="id,max_copies\nhub,1.5\n"
    )
    assert done.returncode == 1
    assert "max_copies must be a whole number" in done.stderr


def test_a_delay_needs_times(run):
    done = run(
        "replay", "e.jsonl", "--scale-down-delay", "5", e_jsonl='{"op":"insert","u":1,"v":2}\n'
    )
    assert done.returncode == 1
    assert "--scale-down-delay needs times" in done.stderr
