"""Decides what each column holds in a table whose rows name their workers.

A known heading decides first, and the cells decide otherwise. The columns are chosen in this order,
each from those that are left:

1. The jobs' column is the one named for jobs, or else the first that does not number the rows.
2. The workers' columns are the first likely one, and those that belong with it. Two columns belong
   together if their names do, as with `worker 1` and `worker 2`, or if they share ids.
3. An *ability* column says yes or no to whether the row's worker can take the row's job.

If another column could as well hold the workers, or might bar one of them, the user is told. Where
a guess would be unsafe, that is an error which says how to settle the matter.
"""

from collections import defaultdict

from streamcover.layouts.cells import tick_of, value_of
from streamcover.layouts.changes import names_deleted_flag
from streamcover.layouts.jobs.headings import is_numbered, names_rows, says_able, stem_of
from streamcover.layouts.jobs.lists import rough_ids
from streamcover.layouts.jobs.sheet import Column, Sheet
from streamcover.text import quoted, some

_FEW_WORDS = 5


def job_column(sheet: Sheet, free: list[Column]) -> Column:
    """The column that is named for the jobs, or else the first that does not number the rows."""
    if sheet.job is not None:
        return sheet.columns[sheet.job]
    free = [column for column in free if column.place not in (sheet.workers or ())] or free
    named = [column for column in free if column.role == "job"]
    named += [column for column in free[:-1] if column.role == "work"]
    if named:
        return named[0]
    first, *rest = (column for column in free if column is free[0] or column.role != "detail")
    if sheet.names and is_index(first) and len(rest) > 1:
        is_comparable = not rest[0].is_numeric or is_numbered(rest[0].name)
        continues = is_comparable and _share_ids(rest[0], rest[1:])
        starts_workers = continues or rest[0].role in ("worker", "choice")
        return first if starts_workers else rest[0]
    return first


def is_index(column: Column) -> bool:
    return names_rows(column.name) and column.is_numeric and column.is_unique


def check_jobs_are_not_merged(sheet: Sheet, job: Column, unread: list[Column]) -> None:
    """Refuse a table in which one job's name seems to stand for several jobs.

    With the columns `day`, `shift` and `worker`, the night shifts of two days are different jobs,
    and ignoring `day` would merge them.
    """
    for column in unread if sheet.job is None else ():
        if column.place < job.place or column.role == "job":
            name = _varies_within(job, column)
            if name is not None and not (column.is_unique and column.role != "job"):
                raise sheet.unclear(
                    f"the rows of the job {quoted(name)} differ in {column}. If they are different "
                    f"jobs, give each a name of its own. If they are one, {sheet.advice.job}"
                )


def _varies_within(job: Column, column: Column) -> str | None:
    """A job whose rows have different values in the column, if there is one."""
    values: dict[str, str] = {}
    for name, cell in zip(job.cells, column.cells, strict=True):
        if name and cell and values.setdefault(name, cell) != cell:
            return name
    return None


def worker_columns(sheet: Sheet, job: Column, rest: list[Column]) -> list[Column]:
    """Choose the workers' columns from `rest`, which are those that have no meaning yet."""
    if sheet.workers is not None:
        return [sheet.columns[place] for place in sheet.workers]
    has_repeats = not job.is_unique
    free = [c for c in rest if c.role not in ("detail", "job")]
    # The workers may be kinds of machine, under a name such as `type` or `size`.
    free = [c for c in free if not _is_flag(c, free)] or [c for c in rest if _has_recurring_text(c)]
    named = [column for column in free if column.role in ("worker", "choice")]
    if not named:
        free = _likely_by_cells(sheet, job, free)
    if not free:
        raise sheet.unclear(f"no column holds the workers; {sheet.advice.workers}")
    chosen = _with_related((named or free)[0], free, has_repeats=has_repeats)
    # A column such as `worker_name` beside `worker_id` names the same workers again, so it is no
    # alternative to the chosen one.
    stems = [stem_of(column.name) for column in chosen if named]
    alternatives = [c for c in named or free if c not in chosen and stem_of(c.name) not in stems]
    if not alternatives:
        if sheet.names and not chosen[-1].name and not _share_ids(chosen[-1], chosen[:-1]):
            message = f"{chosen[-1]} has no name, and is read as more workers. If it is not, "
            sheet.messages.note("unnamed", sheet.header_line, message + sheet.advice.workers)
        return chosen
    problem = f"{chosen[0]} and {alternatives[0]} do not seem to belong together"
    if sheet.names or has_repeats or (job.is_numeric and not chosen[0].is_numeric):
        raise sheet.unclear(f"{problem}, and either could hold the workers; {sheet.advice.workers}")
    message = f"{problem}, and both are read as workers. If one is not, {sheet.advice.workers}"
    sheet.messages.note("unrelated", sheet.header_line, message)
    return free


def _has_recurring_text(column: Column) -> bool:
    uses = sum(len(rough_ids([cell])) for cell in column.cells)
    return not (column.is_numeric or column.is_ticked) and len(rough_ids(column.cells)) < uses


def _likely_by_cells(sheet: Sheet, job: Column, free: list[Column]) -> list[Column]:
    """Narrow down the columns that may hold workers, when no heading says which do.

    It leaves out numbers that stand beside a column of names, which are probably amounts. It also
    leaves out a column that is the same in all of a job's rows, which probably describes the job.
    """
    free = [column for column in free if column.place > job.place]
    texts = [column for column in free if not column.is_numeric]
    if not all(column.is_unique for column in texts):
        # With no header, numbers right after a numbered job may well be its workers.
        kept = free[:1] if job.is_numeric and not sheet.names else []
        free = [c for c in free if c in texts or c in kept or _share_ids(c, texts)]
    if job.is_unique:
        return free
    varying = [column for column in free if _varies_within(job, column)]
    return [c for c in free if c in varying or (c in texts and _share_ids(c, varying))] or free


def _with_related(first: Column, free: list[Column], *, has_repeats: bool) -> list[Column]:
    """The first column of workers, and those that continue it."""
    chosen = [first]
    # The columns are tried twice, because one may share ids only with a later one.
    for column in [c for c in free if c is not first] * 2:
        if column in chosen:
            continue
        in_series = is_numbered(column.name) and stem_of(column.name) == stem_of(first.name)
        ranked = "choice" in (first.role, column.role) and column.role in ("choice", "worker")
        # A list that was not quoted runs on into columns that have no names.
        runs_on = (
            not column.name
            and bool(first.name)
            and chosen[-1].place == column.place - 1
            and not has_repeats
        )
        # Unnamed numbers continue the workers, unless a job has several rows. Each row then has one
        # worker, and a further number is more likely an amount.
        both_numbers = not column.name and column.is_numeric and not has_repeats
        same_kind = column.role is not None or first.is_numeric == column.is_numeric
        by_name = (in_series or ranked or runs_on or both_numbers) and same_kind
        if by_name or (not column.is_numeric and _share_ids(column, chosen)):
            chosen.append(column)
    return sorted(chosen, key=lambda column: column.place)


def _share_ids(column: Column, others: list[Column]) -> bool:
    """Whether at least a quarter of the column's ids are in the other columns.

    One shared id is not enough, because a column of remarks may mention a worker.
    """
    ids = rough_ids(column.distinct)
    known = rough_ids(cell for other in others for cell in other.distinct)
    return 4 * len(ids & known) >= len(ids) > 0


def _is_flag(column: Column, free: list[Column]) -> bool:
    """Whether a column says yes or no, as opposed to holding ids such as 0, 1, `x` and `y`."""
    if column is free[0] and (len(free) < 2 or says_able(column.name) is None):
        return False
    if says_able(column.name) is not None:
        return any(tick_of(cell) is not None for cell in column.distinct)
    if not column.is_ticked or column.role is not None:
        return False
    if column.is_numeric:
        return not free[0].is_numeric or bool(column.name and not is_numbered(column.name))
    return not _share_ids(column, [other for other in free if other is not column])


def ability_columns(
    sheet: Sheet, names: list[str], workers: list[Column], unread: list[Column]
) -> list[Column]:
    """Find the columns in which a no means that the row's worker cannot take the row's job.

    `names` has the job of each row. A yes-or-no column that is the same in all of a job's rows only
    describes the job. One that varies could say who is able, who is preferred or who is barred. It
    counts as ability if its heading says so, or if the table has a row for every pair of a job and
    a worker. Otherwise it is an error.
    """
    pairs = set(zip(names, workers[0].cells, strict=True))
    is_full = len(workers) == 1 and len(pairs) == len(set(names)) * len(workers[0].distinct)
    found = []
    for column in unread:
        able = says_able(column.name)
        if not (column.is_ticked or (column.is_numeric and (is_full or able))):
            _check_barring_words(sheet, column)
            continue
        answers: dict[str, set[bool]] = defaultdict(set)
        for name, cell in zip(names, column.cells, strict=True):
            answers[name].add(tick_of(cell) is not False)
        is_mixed = any(len(each) > 1 for each in answers.values())
        if able or (able is None and is_mixed and _is_plain_yes(column, is_full)):
            found.append(column)
        elif is_mixed and _may_be_ability(column) and sheet.workers is None:
            raise sheet.unclear(
                f"{column} says yes or no, and its meaning is not clear. If a yes means that "
                "the worker can take the job, name the column 'can'. To ignore it, "
                f"{sheet.advice.workers}"
            )
    if found:
        listed = some(list(map(str, found)))
        message = f"a row counts only if {listed} says that its worker can take the job"
        sheet.messages.note("able", sheet.header_line, message)
    return found


def _check_barring_words(sheet: Sheet, column: Column) -> None:
    """Refuse to ignore a column with a word such as `no` or `inactive`, which may bar a worker."""
    if sheet.workers is not None or column.is_numeric or len(column.distinct) > _FEW_WORDS:
        return
    for line, cell in zip(sheet.lines, column.cells, strict=True):
        is_no = len(cell.split()) < 3 and says_able(cell) is False
        if is_no or (cell.isalpha() and cell in column.distinct and tick_of(cell) is False):
            raise sheet.messages.error(
                line,
                f"{column} says {quoted(cell)}. If the worker cannot take the job, leave out such "
                "rows, or say yes or no in a column named 'can'. "
                f"Otherwise, {sheet.advice.workers}",
            )


def _is_plain_yes(column: Column, is_full: bool) -> bool:
    """Whether a yes-or-no column with an unknown heading can be taken to say who is able."""
    return is_full and column.role != "detail" and not names_deleted_flag(column.name)


def _may_be_ability(column: Column) -> bool:
    """Whether the column could say who is able.

    A column of hours that has 1 in each job's first row, and is empty below, only looks like ticks.
    """
    is_amount = column.role == "detail" and 0 not in map(value_of, column.distinct)
    return bool(column.distinct) and not is_amount and not names_deleted_flag(column.name)
