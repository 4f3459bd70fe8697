"""Tables of jobs and workers."""

import csv
import io

import orjson
import pandas as pd
import pytest
from click.testing import CliRunner

from streamcover.cli.main import main
from streamcover.files import FileError
from tests.files.reading import read, write
from tests.files.test_binary_tables import workbook
from tests.layouts.tables import NAMINGS, tables

SMALL = {"bake": {"Ida", "Jon"}, "fry": {"Jon"}, "mop": {"Ida", "Kai"}, "wash": {"Jon", "Kai"}}
LONG = "bake,Ida\nbake,Jon\nfry,Jon\nmop,Ida\nmop,Kai\nwash,Jon\nwash,Kai\n"
CHOICES = "bake,Ida,Jon\nfry,Jon,\nmop,Ida,Kai\nwash,Jon,Kai\n"
TICKS = "bake,x,x,\nfry,,x,\nmop,x,,x\nwash,,x,x\n"
ONES = "bake,1,1,0\nfry,0,1,0\nmop,1,0,1\nwash,0,1,1\n"
PRICES = "worker,cost\nIda,5\nJon,3\nKai,4\n"


def jobs_of(found):
    return {e["id"]: set(e["vertices"]) for e in found.events if e["op"] == "insert"}


def saved(frame, method, **options):
    content = io.BytesIO()
    getattr(frame, method)(content, **options)
    return content.getvalue()


WRITERS = {
    "csv": lambda frame: frame.to_csv(index=False),
    "with row numbers": lambda frame: frame.to_csv(),
    "jobs as index": lambda frame: frame.set_index(frame.columns[0]).rename_axis(None).to_csv(),
    "European": lambda frame: frame.to_csv(index=False, sep=";", decimal=",").encode("cp1252"),
}
BINARY_WRITERS = {
    "workbook": lambda frame: saved(frame, "to_excel", index=False, startrow=2, startcol=1),
    "parquet": lambda frame: saved(frame.rename(columns=str), "to_parquet"),
}


@pytest.mark.parametrize("naming", NAMINGS)
def test_every_layout_as_pandas_writes_it(tmp_path, naming):
    writers = WRITERS | (BINARY_WRITERS if naming in ("names", "numbers") else {})
    for table in tables(naming):
        for name, writer in writers.items():
            found = read(tmp_path, writer(table.frame), format=table.format)
            expected = {str(job): set(map(str, each)) for job, each in table.jobs.items()}
            assert jobs_of(found) == expected, (table.name, name)
            demands = {e["id"]: e["demand"] for e in found.events if "demand" in e}
            assert demands == {str(job): d for job, d in table.demands.items()}, (table.name, name)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (LONG, ""),
        (CHOICES, ""),
        (
            "worker,job\n" + "".join(f"{w},{j}\n" for j in SMALL for w in sorted(SMALL[j])),
            "header says",
        ),
        (CHOICES.replace(",", " "), ""),
        ("bake: Ida, Jon\nfry: Jon\nmop: Ida, Kai\nwash: Jon, Kai\n", ""),
        ("job,workers\nbake,Ida, Jon\nfry,Jon\nmop,Ida, Kai\nwash,Jon, Kai\n", ""),
        ("bake;Ida,Jon\nfry;Jon,Jon\nmop;Ida,Kai\nwash;Jon,Kai\n", ""),
        ("job,who\nbake,Ida and Jon\nfry,Jon\nmop,Ida & Kai\nwash,Jon or Kai\n", ""),
        ('job,pools\nbake,"{Ida,Jon}"\nfry,{Jon}\nmop,Ida\nmop,Kai\nwash,"Jon, Kai"\n', ""),
        ('{"bake":["Ida","Jon"],"fry":"Jon","mop":["Ida","Kai"],"wash":["Jon","Kai"]}', ""),
        ("job,machine type\n" + LONG, ""),
        ("job,worker,\n" + LONG.replace("fry,Jon", "fry,Jon,ask first"), "ignoring column 3"),
        (CHOICES + "bake,Jon,Ida\nbake,Ida,Ida\n", ""),
        ("Job title,Employee\n" + LONG, "read as a header"),
        ("Gericht,Koch\n" + LONG, "read as a header"),
        ("May\nSaved,2024-05-01\n\nTask,Who can do it\n" + LONG + "\nTotal,7\n", "as a total"),
        ("job,primary,backup\n" + CHOICES.replace("Jon,\n", "Jon,n/a\n"), "an empty cell"),
        ("job,worker\n" + LONG.replace("bake,Jon", ",Jon"), "continue the row above"),
        ('worker,jobs\nIda,"bake, mop"\nJon,"bake, fry, wash"\nKai,"mop, wash"\n', "as its jobs"),
        ("job,worker,can\n" + LONG.replace("\n", ",Y\n") + "fry,Kai,N\n", "counts only if"),
        ("job,worker,cost\n" + LONG.replace("\n", ",3\n"), "to --vertex-table"),
    ],
    ids=lambda value: value[:20],
)
def test_rows_that_name_workers(tmp_path, content, note):
    found = read(tmp_path, content, "jobs.json" if content[0] == "{" else "jobs", format="jobs")
    assert jobs_of(found) == SMALL
    assert note in found.notes if note else not found.notes


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("job,Ida,Jon,Kai\n" + TICKS, ""),
        ("Dish,Ida,Jon,Kai,Lou\n" + TICKS.replace("x", "✔\ufe0f"), ""),
        ("Ida,Jon,Kai,job\nx,x,,bake\n,x,,fry\nx,,x,mop\n,x,x,wash\n", ""),
        ("Ida Jon Kai\n" + ONES.replace(",", " "), ""),
        (",Ida,Jon,Kai\n" + ONES.replace("1", "✓").replace("0", "✗"), "'✗' is read as a no"),
        ("Rota\n,Kitchen,,Floor\nJob,Ida,Jon,Kai\n" + TICKS, "as a title"),
        (",can,can,can\nworker,Ida,Jon,Kai\njob,,,\n" + ONES, "as a title"),
        ("job,Ida,Jon,Kai,Notes\n" + TICKS.replace("x,\n", "x,,soon\n"), "ignoring column 5"),
        ("job,Ida,Jon,Kai,Days\n" + TICKS.replace("\n", ",4\n"), "ignoring column 5"),
        ("job,Ida,Jon,Kai\n" + ONES.replace("1", "3"), "'3' is read as a tick"),
    ],
    ids=lambda value: value[:20],
)
def test_grids_of_ticks(tmp_path, content, note):
    found = read(tmp_path, content, format="incidence")
    assert jobs_of(found) == SMALL
    assert note in found.notes if note else not found.notes


def test_json_lines_of_rows(tmp_path):
    rows = pd.read_csv(io.StringIO("job,worker\n" + LONG)).to_json(orient="records", lines=True)
    assert jobs_of(read(tmp_path, rows, "jobs.jsonl", format="jobs")) == SMALL


def test_a_no_break_space_makes_no_second_job(tmp_path):
    found = read(tmp_path, "job,worker\nFix door,Ida\nFix\xa0door,Jon\n", format="jobs")
    assert jobs_of(found) == {"Fix door": {"Ida", "Jon"}}


def test_a_grid_with_no_labels_counts_from_0(tmp_path):
    found = read(tmp_path, "1,0,1\n0,1,0\n", format="incidence")
    assert jobs_of(found) == {"0": {"0", "2"}, "1": {"1"}}


def test_a_workbook_with_merged_cells_and_a_sheet_of_workers(tmp_path):
    pairs = pd.read_csv(io.StringIO("job,worker\n" + LONG)).assign(demand=2)
    merged = saved(pairs.set_index(["job", "worker"]), "to_excel")
    assert jobs_of(read(tmp_path, merged, format="jobs")) == SMALL
    book = workbook(Rates=[["who", "cost"], ["Ida", 5]], May=[["job", "worker"], ["bake", "Ida"]])
    assert "'Rates' has costs" in read(tmp_path, book, format="jobs").notes
    assert read(tmp_path, book, format="jobs", table=book).costs == {"Ida": 5}


def test_options_choose_the_columns(tmp_path):
    content = "day,lead,dish,hours,help\nMon,Ida,bake,2,Jon\nTue,Kai,bake,,Jon\n"
    options = {"job_column": "dish", "worker_columns": "lead,5", "demand_column": "Hours"}
    assert read(tmp_path, content, format="jobs", **options).events == [
        {"op": "insert", "id": "bake", "vertices": ["Ida", "Jon", "Kai"], "demand": 2}
    ]
    literal = read(tmp_path, 'job,pool\na,"x, y"\nb,NA\n', format="jobs", literal_ids=True)
    assert jobs_of(literal) == {"a": {"x, y"}, "b": {"NA"}}


@pytest.mark.parametrize(
    ("form", "content", "message"),
    [
        ("jobs", "job,worker\nbake,Ida\nfry,\n", "line 3: no worker can take 'fry'"),
        ("jobs", "job,worker,demand\na,Ida,2\na,Jon,3\n", "line 3: .*a job has one demand"),
        ("jobs", "job,worker,demand\na,Ida,much\n", "line 2: the demand of 'a'"),
        ("jobs", "job,workers,demand\na,Ida,Jon,2\n", "line 2: .*quotes around a list"),
        ("jobs", "day,shift,nurse\nMon,am,Ida\nMon,am,Jon\nTue,am,Kai\n", "differ in column 1"),
        ("jobs", "job,team,machine\na,red,M1\nb,red,M2\n", "either could hold the workers"),
        ("jobs", "job,worker,blocked\na,Ida,yes\na,Jon,no\n", "meaning is not clear"),
        ("jobs", "job,worker,status\na,Ida,active\na,Jon,inactive\n", "line 3: .*'inactive'"),
        ("jobs", "job,worker,action\na,Ida,add\na,Ida,remove\n", "line 3: .*a deletion"),
        ("jobs", "job,workers\na,Ida\nb,anyone\n", "line 3: 'anyone' would be read as one name"),
        ("jobs", "job,workers\na,1.2\nb,3\n", "line 2: .*the fraction 1.2"),
        ("jobs", "job,worker\na,#REF!\n", "a missing value"),
        ("jobs", "bake Ida,Jon\nfry Jon,Ida\n", "--delimiter space"),
        ("jobs", "job,Ida,Jon,Kai\n" + TICKS, "--format incidence"),
        ("incidence", "job,worker\n" + LONG, "--format jobs"),
        ("incidence", "job,Ida,Jon,Kai\n" + TICKS + "dry,,?,\n", r"line 6: .*'\?'"),
        ("incidence", "job,Ida,Jon,Kai\n" + TICKS + "dry,,,\n", "no worker can take 'dry'"),
        ("incidence", "job,Ida,Jon,Kai\n" + TICKS + "dry,✓,,\n", "could mean yes or no"),
        ("incidence", "job,Ida,Jon,Kai\n" + ONES + "Rate,5,3,4\n", "line 6: .*--vertex-table"),
        ("incidence", "job,Ida,Jon\n,x,\n,,x\n", r"line 2: column 1 \('job'\) has no id"),
        ("incidence", "job Ida Jon Kai\nbake x     x\n", "line 2: .*between spaces"),
        ("jobs", "job,Ida,Jon\nbake,1,0\nfry,0,1\n", "--format incidence"),
        ("incidence", "job,Ida,Jon,Ida\n" + TICKS, "have the same name"),
    ],
    ids=lambda value: value[:24],
)
def test_faults(tmp_path, form, content, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, content, format=form)


def test_a_header_that_says_so_is_enough(tmp_path):
    for content, form in (("Task,Machine\n" + LONG, "jobs"), ("job,Ida,Jon,Kai\n" + ONES, "inc")):
        found = read(tmp_path, content)
        assert (jobs_of(found), f"--format {form}" in found.notes) == (SMALL, True)
    as_graph = read(tmp_path, "job,worker\n" + LONG, format="edges")
    assert (len(as_graph.edges), "--format jobs" in as_graph.notes) == (7, True)
    assert "--format jobs" in read(tmp_path, LONG).notes


@pytest.mark.parametrize(
    ("content", "options", "form"),
    [
        (LONG, {"table": PRICES}, "jobs"),
        ("shift,nurse\n" + LONG, {"table": PRICES}, "jobs"),
        (CHOICES, {"format": "sets"}, "jobs"),
        ("job,worker\n" + LONG, {"format": "adjlist", "header": True}, "jobs"),
        ("dish,Ida,Jon,Kai\n" + TICKS, {}, "incidence"),
        ("job,Ida,Jon,Kai\n" + TICKS.replace("x", "8"), {}, "incidence"),
        ("dish,Ida,Jon,Kai\n" + TICKS, {"format": "sets", "header": True}, "incidence"),
        ("dish,Ida,Jon,Kai\n" + ONES, {"format": "adjlist"}, "incidence"),
        ("dish,Ida,Jon,Kai\n" + ONES, {"format": "matrix"}, "incidence"),
    ],
)
def test_any_other_reading_stops_and_its_advice_gives_the_jobs(tmp_path, content, options, form):
    with pytest.raises(FileError, match=f"give --format {form}"):
        read(tmp_path, content, **options)
    assert jobs_of(read(tmp_path, content, **options | {"format": form})) == SMALL


def test_sets_that_only_look_like_jobs_can_be_read(tmp_path):
    assert len(read(tmp_path, CHOICES, format="sets", job_column="none").edges[0]) == 3


def test_solve_says_which_job_goes_where(tmp_path):
    jobs = write(tmp_path / "jobs.csv", "job,worker,demand\n" + LONG.replace("\n", ",2\n"))
    prices, out = write(tmp_path / "prices.csv", PRICES), tmp_path / "out.csv"
    arguments = [jobs, "--format", "jobs", "--vertex-table", prices]
    done = CliRunner().invoke(main, ["solve", *arguments, "--json", "--assignments-csv", str(out)])
    assert (orjson.loads(done.stdout)["copies"], done.stderr) == ({"Jon": 1, "Kai": 1}, "")
    assert list(csv.reader(out.read_text().splitlines()))[:4] == [
        ["job", "worker", "demand"],
        ["bake", "Jon", "2"],
        ["fry", "Jon", "2"],
        ["mop", "Kai", "2"],
    ]
    replayed = CliRunner().invoke(main, ["replay", *arguments, "--assignments"])
    records = map(orjson.loads, replayed.stdout.splitlines())
    placed = {r["edge"]: r["vertex"] for r in records if r["type"] == "assignment"}
    assert placed.keys() == SMALL.keys()
    assert all(placed[job] in SMALL[job] for job in SMALL)


@pytest.mark.parametrize(
    ("content", "form", "heading", "sizes"),
    [
        (LONG, "jobs", "Worker", "Table          4 jobs, 3 workers"),
        ("job,Ida,Jon,Kai\n" + TICKS, "incidence", "Worker", "Table          4 jobs, 3 workers"),
        ("job,worker\n" + LONG, "auto", "Worker", "Table          4 jobs, 3 workers"),
        (LONG, "edges", "Vertex", "Graph          7 edges, 7 vertices"),
    ],
)
def test_solve_speaks_of_jobs_and_workers_only_to_people(tmp_path, content, form, heading, sizes):
    arguments = ["solve", write(tmp_path / "table.csv", content), "--format", form]
    lines = CliRunner().invoke(main, arguments).stdout.splitlines()
    assert lines[0] == f"Copies  {heading}"
    assert sizes in lines
    result = orjson.loads(CliRunner().invoke(main, [*arguments, "--json"]).stdout)
    assert {"edges", "vertices"} <= result.keys()
