"""A table of jobs as `named.py` and `ticked.py` receive it, and the jobs that they return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

from streamcover.layouts.cells import NULLS, Row, is_number, names_total, tick_of, value_of
from streamcover.layouts.changes import marks_deletion, names_deleted_flag
from streamcover.layouts.jobs.headings import role_of
from streamcover.layouts.names import TERM_NAMES, key_of
from streamcover.text import quoted, some


class Messages(Protocol):
    """Where errors and notes go. A file's reader prints notes, and the library warns of them."""

    def error(self, line: int | None, message: str) -> Exception: ...
    def note(self, topic: str, line: int | None, message: str) -> None: ...


class Advice(NamedTuple):
    """Clauses for messages, which tell the user how to settle something.

    They differ between the command line, which has flags, and the library, which has arguments.
    """

    job: str
    workers: str
    demand: str
    costs: str
    jobs: str
    incidence: str


@dataclass(slots=True)
class Job:
    line: int
    workers: dict[str, None] = field(default_factory=dict)
    """The keys are the workers. A dictionary keeps their order, which a set would not."""
    demand: str = ""


class Column:
    """One column of a `Sheet`. `distinct` has its values, without empty and missing ones."""

    def __init__(self, place: int, name: str, cells: list[str]) -> None:
        self.place, self.name, self.cells = place, name, cells
        self.role = role_of(name)
        self.distinct = set(cells) - {"", *NULLS}

    def __str__(self) -> str:
        return f"column {self.place + 1}" + (f" ({quoted(self.name, 30)})" if self.name else "")

    @cached_property
    def is_numeric(self) -> bool:
        return bool(self.distinct) and all(map(is_number, self.distinct))

    @cached_property
    def is_ticked(self) -> bool:
        return all(tick_of(cell) is not None for cell in self.distinct)

    @property
    def is_unique(self) -> bool:
        return len(self.distinct) == len(self.cells)


@dataclass(kw_only=True)
class Sheet:
    """A table of jobs, without its empty rows and its rows of totals.

    `names` is the header, and is empty if there is none. `job`, `workers` and `demand` are the
    places of the columns that the caller has chosen, or None.
    """

    names: Sequence[str]
    rows: list[Row]
    messages: Messages
    advice: Advice
    header_line: int | None = None
    job: int | None = None
    workers: Sequence[int] | None = None
    demand: int | None = None
    literal: bool = False
    """Whether each cell is taken as one id, whatever it says."""
    read_id: Callable[[int, str, str], str] = lambda _line, text, _where: text
    """Makes an id of a cell, or refuses it. It gets the line, the cell and the column's label."""

    def __post_init__(self) -> None:
        self.rows = [row for row in self.rows if any(row[1]) and not self._is_total(row)]
        width = max(len(self.names), max((len(cells) for _, cells in self.rows), default=0))
        names = [*self.names, *[""] * (width - len(self.names))]
        self.lines = [line for line, _ in self.rows]
        self.columns = [
            Column(place, name, [c[place] if place < len(c) else "" for _, c in self.rows])
            for place, name in enumerate(names)
        ]

    def _is_total(self, row: Row) -> bool:
        filled = [cell for cell in row[1] if cell]
        # A row number may stand before the label. pandas calls its last row, of totals, `All`.
        label, *rest = filled[1:] if filled[1:] and filled[0].isdigit() else filled
        is_label = names_total(label) or (label == "All" and row is self.rows[-1])
        if self.literal or not is_label or not all(map(_is_figure, rest)):
            return False
        self.messages.note("total", row[0], f"the row {quoted(label)} is left out as a total")
        return True

    def unclear(self, problem: str) -> Exception:
        return self.messages.error(self.header_line, problem)

    def leave_out(self, columns: list[Column]) -> None:
        """Note which columns are not read. Raise an error if one of them marks a row as deleted."""
        columns = [column for column in columns if column.distinct]
        for column in columns:
            in_flag = names_deleted_flag(column.name)
            gone = {cell for cell in column.distinct if marks_deletion(cell, in_flag=in_flag)}
            if gone and self.workers is None:
                row = next(row for row, cell in enumerate(column.cells) if cell in gone)
                raise self.messages.error(
                    self.lines[row],
                    f"{column} says {quoted(column.cells[row])}, which looks like a deletion; "
                    f"leave out the rows that are gone, or {self.advice.workers}",
                )
        if columns:
            message = f"ignoring {some(list(map(str, columns)))}. To read a column, "
            message += f"{self.advice.demand}, or {self.advice.workers}"
            if any(key_of(column.name) in TERM_NAMES for column in columns):
                message += f". If it has the workers' costs or capacities, {self.advice.costs}"
            self.messages.note("ignored", self.header_line, message)

    def add(self, jobs: dict[str, Job], row: int, name: str, workers: list[str]) -> None:
        """Add a row's workers to its job. The demand may stand in any or all of a job's rows."""
        # Text that was pasted in has no-break spaces, which look like any other.
        line, name = self.lines[row], name.replace("\xa0", " ")
        job = jobs.get(name) or jobs.setdefault(name, Job(line))
        job.workers.update(dict.fromkeys(workers))
        demand = "" if self.demand is None else self.columns[self.demand].cells[row]
        if demand in NULLS or not demand:
            return
        if job.demand not in ("", demand) and value_of(job.demand) != value_of(demand):
            raise self.messages.error(
                line,
                f"the job {quoted(name)} has the demand {quoted(demand)} here, and "
                f"{quoted(job.demand)} in an earlier row; a job has one demand, whoever takes it",
            )
        job.demand = demand

    def checked(self, jobs: dict[str, Job]) -> dict[str, Job]:
        """Return the jobs, after refusing any that has no worker and noting any with no demand."""
        if unserved := [name for name, job in jobs.items() if not job.workers]:
            raise self.messages.error(
                jobs[unserved[0]].line,
                f"no worker can take {some([quoted(name, 30) for name in unserved])}; "
                "give each job a worker, or leave it out",
            )
        lacking = [name for name, job in jobs.items() if not job.demand]
        if self.demand is not None and lacking:
            listed = some([quoted(name, 30) for name in lacking])
            message = f"no demand is given for {listed}, so it is 1"
            self.messages.note("no demand", jobs[lacking[0]].line, message)
        return jobs


def _is_figure(cell: str) -> bool:
    return is_number(cell.strip("$€£% "))
