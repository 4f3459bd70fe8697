"""One replica's threads and connections do not grow with its partitions."""

import psutil

from tests.service.support import insert

PARTITIONS = 150


def test_many_partitions_run_within_few_files_and_threads(deploy):
    d = deploy(partitions=PARTITIONS, assignments=False, session_timeout=None)
    worker = d.start()
    process = psutil.Process(worker.pid)
    process.rlimit(psutil.RLIMIT_NOFILE, (128, 128))
    worker.wait_ready()
    for partition in range(PARTITIONS):
        d.send([(f"g{partition}".encode(), insert("a", "b"))], partition=partition)
    worker.wait_for(lambda: d.progress() == PARTITIONS, "an event on every partition")
    assert process.num_threads() < 50
    assert worker.metric("streamcover_restores_total") == PARTITIONS
    assert worker.metric("streamcover_rebalances_total") == 1
    assert "Too many open files" not in worker.output()
    assert worker.terminate() == 0
    for topic in (d.input_topic, d.output_topic, d.state_topic, d.dead_letter_topic):
        d.topics.delete(topic)
