"""Jobs and workers in frames, rows and mappings."""

import csv
import io
import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from streamcover import InputError, solve
from tests.layouts.tables import NAMINGS, tables

JOBS = {"bake": ["Ida", "Jon"], "fry": ["Jon"], "mop": ["Ida", "Kai"], "wash": ["Ida", "Jon"]}
PAIRS = [(job, worker) for job, workers in JOBS.items() for worker in workers]
LONG = pd.DataFrame(PAIRS, columns=["job", "worker"])
GRID = pd.crosstab(LONG["job"], LONG["worker"])


def jobs_of(result):
    result.verify()
    return {edge.id: sorted(edge.endpoints) for edge in result.edges}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("naming", NAMINGS)
def test_every_layout(naming):
    for table in tables(naming):
        result = solve(table.frame, format=table.format, effort="off")
        assert jobs_of(result) == {j: sorted(w) for j, w in table.jobs.items()}, table.name
        assert all(e.demand == table.demands.get(e.id, 1) for e in result.edges), table.name


HOLDERS = {
    "mapping": (JOBS, None),
    "mapping of text": ({job: ", ".join(each) for job, each in JOBS.items()}, None),
    "grouped Series": (LONG.groupby("job")["worker"].apply(set), None),
    "long Series": (LONG.set_index("job")["worker"], "jobs"),
    "pairs": (PAIRS, "jobs"),
    "rows with a header": ([("job", "workers"), *JOBS.items()], "jobs"),
    "dictionaries": (list(csv.DictReader(io.StringIO(LONG.to_csv(index=False)))), "jobs"),
    "itertuples": (list(LONG.itertuples()), "jobs"),
    "arrow": (pa.table({"job": list(JOBS), "workers": list(JOBS.values())}), "jobs"),
    "crosstab": (GRID, "incidence"),
    "grid with a plain index": (GRID.rename_axis(None), "incidence"),
    "pivot": (LONG.assign(can=True).pivot(index="job", columns="worker"), "incidence"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("holder", "form"), HOLDERS.values(), ids=HOLDERS)
def test_each_holder_gives_the_same_jobs(holder, form):
    result = solve(holder, format=form, cost={"Ida": 5, "Jon": 3, "Kai": 4})
    assert (jobs_of(result), result.copies) == (JOBS, {"Jon": 1, "Kai": 1})


@pytest.mark.parametrize("hold", [np.array, sparse.csr_array, pd.DataFrame, list])
def test_a_grid_with_no_labels_counts_from_0(hold):
    grid = hold([[1, 0, 1], [0, 1, 0], [1, 0, 1]])
    assert jobs_of(solve(grid, format="incidence")) == {0: [0, 2], 1: [1], 2: [0, 2]}


def test_demands_by_job():
    demands = {"bake": 2, "fry": 3, "mop": 4, "wash": 5}
    for given in (demands, pd.Series(demands)):
        assert [edge.demand for edge in solve(JOBS, demand=given).edges] == [2, 3, 4, 5]
    hours = LONG.assign(Hours=LONG["job"].map(demands))
    assert solve(hours, format="jobs", demand="hours", capacity=1).cost == 14
    with pytest.warns(UserWarning, match="no demand is given for 'fry', 'mop', 'wash'"):
        solve(JOBS, demand={"bake": 2})


def test_a_header_that_says_so_is_enough():
    for frame, form in ((LONG, "jobs"), (GRID, "incidence")):
        with pytest.warns(UserWarning, match=f"read as with format='{form}'"):
            assert jobs_of(solve(frame)) == JOBS
    with warnings.catch_warnings(action="error"):
        assert len(solve(LONG, format="edges").edges) == len(PAIRS)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (PAIRS, "format='jobs'"),
        (LONG.set_axis(["dish", "cook"], axis=1), "format='jobs'"),
        (GRID.to_numpy(), "format='incidence'"),
        ({"a": ["b", "c"], "b": ["a"], "c": ["a"]}, "every worker is a key too"),
        (list(JOBS.values()), "1 of the 4 edges .* are merged"),
    ],
)
def test_a_doubtful_reading_warns(graph, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        solve(graph)
    assert any(re.search(message, str(each.message)) for each in caught)


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        ({"bake": []}, {}, "the job 'bake'"),
        ({"bake": {"Ida": True}}, {}, "the job 'bake'"),
        (GRID * 0, {"format": "incidence"}, "no worker can take 'bake'"),
        (GRID.rename_axis("dish"), {}, "format='incidence'"),
        (GRID, {"format": "jobs"}, "format='incidence'"),
        (LONG, {"format": "jobs", "demand": "hours"}, "names none of the columns"),
        (JOBS, {"demand": {"dry": 1}}, "no key of the demand mapping"),
        (JOBS, {"format": "sets"}, "format is"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_faults(graph, options, message):
    with pytest.raises(InputError, match=message):
        solve(graph, **options)


def test_a_worker_with_no_cost_is_named():
    with pytest.warns(UserWarning, match="no cost is given for 'Kai',") as caught:
        solve(JOBS, cost=pd.Series({"Ida": 5, "Jon": 3}))
    assert caught[0].filename == __file__


def test_a_capacity_of_0_serves_nothing():
    result = solve(JOBS, cost={"Ida": 0, "Jon": 3, "Kai": 4}, capacity=pd.Series({"Ida": 0}))
    assert result.copies == {"Jon": 1, "Kai": 1}
