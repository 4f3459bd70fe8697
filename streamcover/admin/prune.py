"""Drops the rows that a new snapshot of their table has left out. The other edges stay served.

The command only records that decision in the state, and the service deletes the edges with its
first batch. In the same way, an operator can dismiss a problem of the tables that no later record
would clear.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Final, NamedTuple

from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.admin.takeover import Outdated, taken_over
from streamcover.pipeline.stateful import Stateful
from streamcover.rows.problems import dismiss, problems_of
from streamcover.rows.store import RowStore, Table
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import Stage
from streamcover.service.state.commit import Committer, Transaction
from streamcover.service.state.format import Head
from streamcover.service.state.identity import check_owner
from streamcover.text import printable

_MUST_BE_WHOLE: Final = (
    "Rows that a snapshot's filter left out look the same as deleted rows. Go on only if the "
    "snapshot was of the whole table."
)


class StagePrune(NamedTuple):
    """What will be committed to one stage's state, if its head is still this one."""

    stage: Stage
    head: Head
    changes: list[str]
    """A description of each change, for the operator."""
    journal: list[bytes]


@dataclass(frozen=True)
class Plan:
    settings: ServiceSettings
    stages: list[StagePrune]
    warnings: list[str]

    def steps(self) -> list[str]:
        return [
            f"{str(step.stage).capitalize()}: {change}."
            for step in self.stages
            for change in step.changes
        ]


async def plan(
    settings: ServiceSettings,
    before: int | None,
    only: Collection[str],
    dismissed: Collection[str] = (),
) -> Plan:
    """`before` is in microseconds. `only` has names of tables or topics, or is empty for all.

    With problems that are to be `dismissed`, rows are dropped only if `before` is given too.
    """
    async with Deployment.open(settings) as deployment:
        await deployment.require_stopped()
        planned = Plan(settings, [], [])
        names: set[str] = set()

        def examine(held: Stateful) -> tuple[list[str], list[bytes]]:
            store = held.intake.tables.store
            names.update(name for table in store.tables for name in _names(table))
            chosen = [t for t in store.tables if not only or _names(t) & {*only}]
            changes = list(_dismiss(store, chosen, dismissed, settings))
            if before or not dismissed:
                changes += _drop_old_rows(
                    store, [t for t in chosen if t.rows], before, planned.warnings
                )
            return changes, [*store.flush()]

        for number in deployment.router or range(deployment.count(settings.state_topic)):
            if point := await stored.latest(deployment, number):
                check_owner(stage := deployment.stage(number), point.head)
                changes, journal = await stored.load(deployment, point, examine)
                planned.stages.extend(
                    [StagePrune(stage, point.head, changes, journal)] * bool(changes)
                )
        planned.warnings.extend(f"No table or topic is called {name}." for name in {*only} - names)
        return planned


async def apply(planned: Plan) -> None:
    async with Deployment.open(planned.settings) as deployment:
        for step in planned.stages:
            async with taken_over(deployment, step.stage.number) as takeover:
                if await takeover.read_head() != step.head:
                    raise Outdated(str(step.stage))
                committer = Committer(step.stage, takeover.writer, await takeover.verify(step.head))
                await committer.commit(Transaction(journal=step.journal))


def _dismiss(
    store: RowStore, tables: list[Table], kinds: Collection[str], settings: ServiceSettings
) -> Iterator[str]:
    for table in tables:
        if found := [p for p in problems_of(table, store, settings) if p.kind in kinds]:
            dismiss(store, table, kinds)
            yield from (f"dismiss the problem that {printable(p.cause)}" for p in found)


def _drop_old_rows(
    store: RowStore, tables: list[Table], before: int | None, warn: list[str]
) -> Iterator[str]:
    for table in tables:
        moment, title = before or _snapshot_of(table, store), printable(_title(table))
        if moment is None:
            state = "has not been read to its end" if table.snapshot else "has not been seen"
            warn.append(f"A snapshot of {title} {state}, so that table needs --before.")
        elif not (dropped := store.count_before(table, moment)):
            continue
        elif table.notes.on_demand and not before:
            warn.append(
                f"The latest snapshot of {title} left out {dropped:,} of its {table.rows:,} rows. "
                "It was taken while the connector was running, so it may have had a filter, and "
                f"the rows stay. If it was of the whole table, give --table {title} --before "
                f"{_shown(moment)}."
            )
        else:
            store.prune_later(table, moment)
            warn.extend([_MUST_BE_WHOLE] * (not before))
            yield (
                f"drop {dropped:,} of the {table.rows:,} rows of {title}, last sent before "
                f"{_shown(moment)}"
            )


def _snapshot_of(table: Table, store: RowStore) -> int | None:
    """Return when the table's latest snapshot began, or None if it is not complete.

    A table that is no longer read has none of its own, and takes the earliest of the other tables'.
    """
    if not table.retired:
        return table.began if table.finished else None
    others = [t for t in store.tables if t.vertices == table.vertices and t.rows and not t.retired]
    return min(t.began for t in others) if others and all(t.finished for t in others) else None


def _names(table: Table) -> set[str]:
    parts = table.name.split(".")
    endings = (".".join(parts[start:]) for start in range(len(parts)))
    return {table.topic, f"{table.server}.{table.name}", *endings}


def _title(table: Table) -> str:
    return table.name or table.topic or "the tables as they were before the upgrade"


def _shown(moment: int) -> str:
    return datetime.fromtimestamp(moment / 10**6, UTC).isoformat(timespec="milliseconds")
