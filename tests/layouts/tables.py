"""One set of jobs in every layout, for the tests of the file readers and of the library."""

from typing import NamedTuple

import pandas as pd

CHOICES = [[0, 1], [1, 2, 3], [0, 4], [2, 4], [3], [0, 2, 4], [1, 3, 4], [0, 1]]
WORDS = ["Fix door", "Paint hall", "Mow", "Clean", "Oil hinge", "Tile", "Fit lock", "Seal roof"]
# The two headings, the jobs and the workers.
NAMINGS = {
    "names": ("Job", "Worker", WORDS, ["Ida Berg", "Jon", "Kai Müller", "Lou", "Max Berg"]),
    "numbers": ("job_id", "worker_id", range(1, 9), range(1, 6)),
    "from 0": ("Bestellung", "Monteur", range(8), range(5)),
    "codes": (
        "Shift",
        "Employee",
        [f"Job {n}" for n in range(8)],
        [f"Machine {c}" for c in "ABCDE"],
    ),
    "surnames": (
        "Posten",
        "Monteur",
        WORDS,
        ["Berg, I", "Snow, J", "Roe, K", "Reed, L", "Berg, M"],
    ),
}


class Table(NamedTuple):
    name: str
    format: str
    frame: pd.DataFrame
    jobs: dict
    demands: dict


def tables(naming):
    job, worker, names, workers = NAMINGS[naming]
    jobs = {name: [workers[i] for i in each] for name, each in zip(names, CHOICES, strict=True)}
    demands = {name: 1 + position / 2 for position, name in enumerate(names)}
    long = pd.DataFrame([(j, w) for j in jobs for w in jobs[j]], columns=[job, worker])
    pairs = [(j, w, w in jobs[j]) for j in jobs for w in workers]
    ranks = ["1st choice", "2nd choice", "Backup"]
    columns = pd.DataFrame([[j, *jobs[j], None, None][:4] for j in jobs], columns=[job, *ranks])
    grid = pd.crosstab(long[job], long[worker])

    def listed(join):
        return pd.DataFrame({job: list(jobs), f"{worker}s": [join(jobs[j]) for j in jobs]})

    named = {
        "long": long.sort_values(worker),
        "long with hours": long.assign(Hours=long[job].map(demands)),
        "every pair": pd.DataFrame(pairs, columns=[job, worker, "fits"]),
        "lists": listed(list),
        "columns": columns,
    }
    for mark in ("; ", "|", "\n", " / ", *[", "] * (naming != "surnames")):
        named[f"joined by {mark!r}"] = listed(lambda each, mark=mark: mark.join(map(str, each)))
    ticked = {
        "ones": grid,
        "truths": grid.astype(bool),
        "crosses": grid.map(lambda count: "x" if count else None),
        "ja and nein": grid.map(lambda count: "ja" if count else "nein"),
    }
    ticked = {name: frame.reset_index() for name, frame in ticked.items()}
    for form, frames in (("jobs", named), ("incidence", ticked)):
        for name, frame in frames.items():
            yield Table(name, form, frame, jobs, {})
            if name in ("long", "lists", "columns", "crosses"):
                with_demand = frame.assign(Demand=frame[job].map(demands))
                yield Table(f"{name} with demands", form, with_demand, jobs, demands)
    if isinstance(names[0], str):
        totals = pd.crosstab(long[job], long[worker], margins=True)
        yield Table("totals", "incidence", totals.reset_index(), jobs, {})
