"""The tables' lasting problems, in the running service's log and metrics and in `doctor`."""

import time

import pytest

from tests.rows.support import change
from tests.rows.test_setups import snapshot


def count(worker, kind):
    return worker.metric("streamcover_table_problems", problem=kind)


def created(n):
    return b'{"id":%d}' % n, change("c", after={"id": n, "u": n, "v": "hub"})


def new_snapshot(*ids):
    return [(each.key, each.value) for each in snapshot(round(1000 * time.time()) + 1, *ids)]


@pytest.mark.parametrize(("repartition", "kept"), [(False, 0), (True, 1)])
def test_a_topic_whose_beginning_is_gone_is_a_problem_until_it_is_mended(deploy, repartition, kept):
    d = deploy(input_format="debezium", repartition=repartition)
    d.send(list(map(created, range(3))))
    d.topics.cut(d.input_topic, 3 - kept)
    gone = f"the beginning of {d.input_topic} was never read"
    assert gone in (doctor := d.run("doctor")).stdout
    assert doctor.returncode == 1
    d.start().wait_for_log(gone)
    assert d.workers[0].terminate() == 0

    if repartition:
        assert gone in d.run("doctor").stdout
        assert "dismiss" in d.run("prune", "--dismiss", "beginning_gone", "--yes").stdout
        worker = d.start()
    else:
        worker = d.start()
        worker.wait_for(lambda: count(worker, "beginning_gone") == 1, "it to outlast a restart")
        d.send(new_snapshot(0, 1, 2))
    worker.wait_ready()
    assert worker.metric("streamcover_table_rows") is not None
    worker.wait_for(lambda: count(worker, "beginning_gone") == 0, "it to end")
    assert (doctor := d.run("doctor")).returncode == 0, doctor
    assert "retention.ms=-1" in doctor.stdout


def test_the_topics_of_tables_are_created_to_keep_every_record(deploy):
    d = deploy(partitions=0)
    d.settings["vertex_topics"] = sites = f"{d.group}-sites"
    worker = d.start().wait_ready()
    assert d.topics.settings(sites)["retention.ms"] == "-1"
    assert d.topics.settings(d.input_topic)["retention.ms"] != "-1"

    d.send([{"op": "insert", "u": "ams", "v": "ams"}])
    worker.wait_for(lambda: count(worker, "vertex_without_row") == 1, "a vertex with no row")
    assert "'ams' in the graph 'default'" in d.run("doctor").stdout
    d.send([{"id": "ams", "cost": 3}], topic=sites)
    worker.wait_for(lambda: count(worker, "vertex_without_row") == 0, "its row")
