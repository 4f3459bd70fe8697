"""The further ACLs that docs/guides/security.md lists for `repartition`."""

from streamcover.admin.doctor import examine
from tests.faults.launcher import constant, patched
from tests.security.secured import create_topics, service_rights
from tests.service.support import insert, settings_of


async def test_they_are_enough_and_doctor_names_each(secured, deploy):
    d, connection = deploy(on=secured, repartition=True), secured.by_password()
    state = f"{d.group}-router-state"
    create_topics(d)
    d.topics.create(d.repartition_topic)
    d.topics.create(state, 1, {"cleanup.policy": "compact"})
    rights = [
        (operation, "topic", d.repartition_topic) for operation in ("Read", "Write", "Delete")
    ]
    rights += [(operation, "topic", state) for operation in ("Read", "Write")]
    secured.grant("service", [*service_rights(d), *rights])
    for right in rights:
        secured.revoke("service", right)
        results = [result async for result in examine(settings_of(d, **connection))]
        problems = [result.message for result in results if result.status == "problem"]
        assert problems == ["grant {} on {} {}".format(*right)]
        secured.grant("service", [right])

    d.send([insert("a", "b")])
    purging = patched(constant("partition.purge.INTERVAL_SECONDS", 0.2))
    worker = d.start(launcher=purging, **connection)
    worker.wait_for(lambda: d.topics.read(d.output_topic), "the cover")
    worker.wait_for(lambda: not d.topics.read(d.repartition_topic), "the purge")
