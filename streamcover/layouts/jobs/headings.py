"""Tells from a column's heading what it holds in a table of jobs.

A heading is split into words, which are made singular and stripped of fillers such as `id` and
`list`. What is left is its *stem*, which is looked up in the word lists below. Where a heading says
nothing, `columns.py` goes by the cells.
"""

import re
from typing import Literal

from streamcover.layouts.names import TERM_NAMES, names_row_numbers, words_of
from streamcover.wire import fields

Role = Literal["job", "work", "worker", "choice", "detail"]
"""What a heading suggests.

`job` is surely the jobs' column, and `work` is something that is often a job, such as a shift.
`worker` holds workers, and `choice` is one of several columns of workers, such as a backup.
`detail` is neither a job nor a worker.
"""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_JOBS = _words(
    "job task auftrag aufträge aufgabe aufgaben tätigkeit tâche tache tarea trabajo taak taken "
    "tarefa lavoro zadanie"
)
_WORK = _words(
    "work workload workorder item shift order ticket service course class patient project activity "
    "request case app application pod duty route schicht"
)
_WORKERS = _words(
    "worker machine employee staff person people server host node pool agent resource operator "
    "technician engineer nurse teacher driver runner crew team vendor supplier contractor assignee "
    "candidate who mitarbeiter maschine maschinen arbeiter employé ouvrier trabajador empleado "
    "máquina medewerker werknemer operaio pracownik"
)
_CHOICES = _words(
    "choice option primary secondary backup fallback alternative alternate alt reserve lead deputy "
    "first second third st nd rd th wahl vertretung"
)
_FILLERS = _words(
    "id name no nr num number code key list of the it by to can do done take run on for assigned "
    "eligible possible allowed qualified available preferred member"
)
_DETAILS = _words(
    "description desc note comment remark title status priority urgent type category deadline due "
    "hour minute duration effort size load qty quantity count amount rate budget stunden dauer "
    "bemerkung beschreibung"
) | {*TERM_NAMES, *fields.TIME_COLUMNS, *fields.DEMAND.columns}
_ABLE = _words(
    "can able capable eligible qualified allowed permitted possible available trained certified "
    "compatible suitable ok active enabled kann"
)
_UNABLE = re.compile(
    r"not?|non|t|cannot|cant|"
    r"(un|in)(available|able|qualified|trained|suitable|fit|eligible|active|compatible)|"
    r"dis(abled|allowed)|blocked|excluded|forbidden|banned|denied|conflict|busy|absent|nicht"
)
_KNOWN = _JOBS | _WORK | _WORKERS | _CHOICES | _FILLERS | _DETAILS


def _singular(word: str) -> str:
    forms = (word, word.removesuffix("s"), word.removesuffix("es"), re.sub("ies$", "y", word))
    return next((form for form in forms if form in _KNOWN), word)


def stem_of(name: str) -> frozenset[str]:
    """The words that carry a heading's meaning: `worker`, for both `Worker 1` and `Worker IDs`."""
    words = (_singular(word) for word in words_of(name) if len(word) > 1 and not word.isdigit())
    return frozenset(words) - _FILLERS


def role_of(name: str) -> Role | None:
    stem = stem_of(name)
    if not stem:
        return "worker" if _ABLE.intersection(words_of(name)) else None
    if stem & _DETAILS:
        return "detail"
    if stem & _CHOICES:
        return "choice"
    if stem <= _JOBS | _WORK:
        return "job" if stem & _JOBS else "work"
    return "worker" if stem & _WORKERS else None


def is_numbered(name: str) -> bool:
    """Whether the name is one of a series, as `worker 2` and `Machine B` are."""
    return any(len(word) == 1 or word.isdigit() for word in words_of(name)[-1:])


def is_plural(name: str) -> bool:
    return any(_singular(word) != word for word in words_of(name))


def names_jobs(name: str) -> bool:
    """Whether this is the jobs' heading. It may name the workers too, as `Job / Worker` does."""
    return role_of(name) == "job" or bool(stem_of(name) & _JOBS and stem_of(name) & _WORKERS)


def may_head_jobs(name: str) -> bool:
    """Whether this is likelier a heading than a job, as `Name`, `Shift` and `Job title` are."""
    stem = stem_of(name)
    is_of_work = bool(stem & (_JOBS | _WORK)) and stem <= _KNOWN and not is_numbered(name)
    return is_of_work or words_of(name) in (["id"], ["name"])


def names_rows(name: str) -> bool:
    """Whether a column of whole numbers under this name may only number the rows."""
    return names_row_numbers(name) or words_of(name) in ([], ["id"])


def says_able(name: str) -> bool | None:
    """True for a heading such as `can`, False for one such as `blocked`, and otherwise None."""
    words = words_of(name)
    if any(map(_UNABLE.fullmatch, words)):
        return False
    return True if _ABLE.intersection(words) else None


def is_header(cells: list[str]) -> bool:
    """Whether a row names the columns. `job 1` and `night shift` are more likely jobs."""
    if len(cells) < 2:
        return False
    plain = [cell for cell in cells if stem_of(cell) <= _KNOWN and not is_numbered(cell)]
    roles = {role_of(cell) for cell in plain}
    names_work = "work" in roles and any(role_of(c) in ("worker", "choice") for c in cells)
    names_workers = any(stem_of(cell) == {"worker"} for cell in plain)
    return any(map(names_jobs, plain)) or names_work or names_workers
