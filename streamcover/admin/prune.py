"""Drops the rows that a new snapshot of their table has left out. The other edges stay served.

It only notes that in the state. The service deletes the edges with its first batch.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.admin.takeover import Outdated, taken_over
from streamcover.rows.store import Store, Table
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import Stage
from streamcover.service.state.commit import Committer, Transaction
from streamcover.service.state.format import Head
from streamcover.service.state.identity import check_owner
from streamcover.stateful import Stateful


class Cut(NamedTuple):
    table: str
    moment: int
    """In microseconds."""
    dropped: int
    rows: int


class Step(NamedTuple):
    stage: Stage
    head: Head
    cuts: list[Cut]
    journal: list[bytes]


@dataclass(frozen=True)
class Plan:
    settings: ServiceSettings
    stages: list[Step]
    warnings: list[str]

    def steps(self) -> list[str]:
        return [
            f"{str(step.stage).capitalize()}: drop {cut.dropped:,} of the {cut.rows:,} rows of "
            f"{cut.table}, last sent before {_shown(cut.moment)}."
            for step in self.stages
            for cut in step.cuts
        ]


async def plan(settings: ServiceSettings, before: int | None, only: Collection[str]) -> Plan:
    """`before` is in microseconds. `only` has names of tables or topics, or is empty for all."""
    async with Deployment.open(settings) as deployment:
        await deployment.require_stopped()
        planned = Plan(settings, [], [])
        names: set[str] = set()

        def examine(held: Stateful) -> tuple[list[Cut], list[bytes]]:
            store = held.intake.tables.store
            names.update(name for table in store.tables for name in _names(table))
            chosen = [t for t in store.tables if t.rows and (not only or _names(t) & {*only})]
            return list(_cut(store, chosen, before, planned.warnings)), [*store.flush()]

        for number in deployment.router or range(deployment.count(settings.state_topic)):
            if point := await stored.latest(deployment, number):
                check_owner(stage := deployment.stage(number), point.head)
                cuts, journal = await stored.load(deployment, point, examine)
                planned.stages.extend([Step(stage, point.head, cuts, journal)] * bool(cuts))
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


def _cut(store: Store, tables: list[Table], before: int | None, warn: list[str]) -> Iterator[Cut]:
    for table in tables:
        moment = before or _snapshot_of(table, store)
        if moment is None:
            state = "has not been read to its end" if table.snapshot else "has not been seen"
            warn.append(f"A snapshot of {_title(table)} {state}, so it needs --before.")
        elif dropped := store.count_before(table, moment):
            store.prune_later(table, moment)
            yield Cut(_title(table), moment, dropped, table.rows)


def _snapshot_of(table: Table, store: Store) -> int | None:
    """When it began. Rows whose table or topic is not read any more go by the others'."""
    if not table.retired:
        return table.began if table.finished else None
    others = [t for t in store.tables if t.vertices == table.vertices and t.rows and not t.retired]
    return min(t.began for t in others) if others and all(t.finished for t in others) else None


def _names(table: Table) -> set[str]:
    parts = table.name.split(".")
    return {table.topic, *(".".join(parts[start:]) for start in range(len(parts)))}


def _title(table: Table) -> str:
    return table.name or table.topic or "the tables as they were before the upgrade"


def _shown(moment: int) -> str:
    return datetime.fromtimestamp(moment / 10**6, UTC).isoformat(timespec="milliseconds")
