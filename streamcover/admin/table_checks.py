"""What `doctor` finds out about a deployment's tables, from its stored state and their topics."""

from functools import partial
from typing import Any

from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.rows.problems import Problem, beginning_gone
from streamcover.rows.tables import Tables
from streamcover.rows.undeclared import UndeclaredSearch
from streamcover.service.stage import ROUTER


async def examine_tables(deployment: Deployment) -> tuple[list[Problem], int]:
    """Return the problems and the number of stale rows, loading one partition at a time."""
    settings = deployment.settings
    numbers = [*deployment.router]
    if settings.vertex_topics or not settings.repartition:
        numbers += range(deployment.count(settings.state_topic))
    problems: list[Problem] = []
    stale, unread = 0, set(filter(settings.holds_table, settings.source_topics))
    for number in numbers:
        if point := await stored.latest(deployment, number):
            examine = partial(_examine, counts=bool(settings.vertex_topics) and number != ROUTER)
            found, rows, topics = await stored.load(deployment, point, examine)
            problems, stale = problems + found, stale + rows
            unread -= topics
    for topic in sorted(unread):
        readers = (deployment.reader(topic, n) for n in range(deployment.count(topic)))
        if any([await reader.start() for reader in readers if reader]):
            problems.append(beginning_gone(topic))
    return list(dict.fromkeys(problems)), stale


def _examine(held: Any, *, counts: bool) -> tuple[list[Problem], int, set[str]]:
    """One partition's problems, its stale rows, and the topics that it has read."""
    tables: Tables = held.intake.tables
    undeclared = UndeclaredSearch(held.core.stats().undeclared_copies if counts else 0)
    while counts and undeclared.step(held.core):
        pass
    topics = {table.topic for table in tables.store.tables}
    return tables.problems(name_jobs=True) + undeclared.problems(), tables.stale_rows, topics
