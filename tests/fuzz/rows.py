"""Change events and stored rows, damaged, and the router's packed events."""

from functools import cache
from types import SimpleNamespace

from streamcover.kafka.partitioner import key_hash
from streamcover.pipeline import Pipeline, PipelineSettings
from streamcover.routing.router import Router
from streamcover.rows.tables import InputTopics
from tests.fuzz.mutation import mutate
from tests.rows.support import Database, runs_of
from tests.rows.test_following import compare_the_paths, load_damaged_rows, stored_rows

_stored = cache(stored_rows)


def case(rng, seen):
    seen["changes"] += compare_the_paths(rng, 60)["all"]
    seen["damaged rows opened" if load_damaged_rows(rng, *_stored()) else "rows refused"] += 1
    database = Database(rng.random(), lists=True)
    settings, origin = (
        PipelineSettings(**database.settings),
        InputTopics(Database.TOPICS, ("sites",), 1, True),
    )
    router, records = Router(settings, 1, 1, key_hash, origin), database.work(40)
    router.resume()
    [queue] = router.process(
        records, [bytes(8)] * len(records), 10**6, runs=runs_of(records)
    ).queues
    packed = [SimpleNamespace(timestamp=t, key=k, value=mutate(rng, v)) for t, k, v, _ in queue]
    output = Pipeline(settings, origin=origin).process(packed, 0)
    seen["packed events refused"] += len(output.rejections)
