"""What a replica says of state that it does not have, or that is not committed."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamcover.api import scope
from streamcover.service.partition.engine_loop import EngineLoop
from streamcover.service.partition.runner import PartitionRunner
from streamcover.service.state.commit import Committer
from tests.admin.support import Running, serving
from tests.api.support import ENABLED, Api
from tests.harness.events import EventStream
from tests.service.support import insert


async def opened(gate):
    while not gate.is_set():  # noqa: ASYNC110
        await asyncio.sleep(0.01)


def test_a_graph_held_elsewhere_is_not_called_missing(deploy):
    deployment = deploy(partitions=2, **ENABLED)
    deployment.send(EventStream(seed=1, bad=0).take(200))
    with serving(deployment) as first, serving(deployment) as second:
        deployment.judge.check()
        first.until(lambda: len(first.service.partitions.owned) == 1, "the rebalance")
        first.ready()
        homes = {graph: partition for graph, partition, _ in deployment.judge.cover()}
        for running in (first, second):
            api, [mine] = Api(running.service.port), running.service.partitions.owned
            assert api.get("graphs")["unread"]["elsewhere"] == [1 - mine]
            assert api.error("graphs", partition=1 - mine) == (421, "held_elsewhere")
            for graph, home in homes.items():
                status, reply = api.ask("cover", graph=graph)
                if home == mine:
                    assert (status, reply["unread"]["elsewhere"]) == (200, [1 - mine])
                else:
                    assert (status, reply["error"]) == (421, "held_elsewhere")
                    assert reply["home_partition"] == home
            absent = {api.error("certificate", graph=f"none {n}") for n in range(8)}
            assert absent == {(421, "held_elsewhere"), (421, "not_held_here")}
            assert api.error("graph", graph="none", partition=mine) == (404, "graph_not_found")


def test_a_graph_that_is_being_restored_is_not_called_missing(deploy, monkeypatch):
    deployment = deploy(partitions=2, **ENABLED)
    for partition in (0, 1):
        deployment.send(
            [insert(n, n, graph=f"on {partition}") for n in range(3)], partition=partition
        )
    with serving(deployment) as running:
        running.consumed(6)
        cursor = Api(running.service.port).get("cover", graph="on 0", limit=1)["next"]
    restore, gate = PartitionRunner.restore, threading.Event()

    async def held(worker, *arguments):
        if worker.partition == 1:
            await opened(gate)
        return await restore(worker, *arguments)

    monkeypatch.setattr(PartitionRunner, "restore", held)
    running = Running(deployment)
    try:
        statuses = running.service.status.partitions
        running.until(lambda: 0 in statuses and statuses[0].phase == "running", "partition 0")
        api = Api(running.service.port)
        assert api.get("cover", graph="on 0")["unread"]["restoring"] == [1]
        assert api.error("cover", graph="on 0", cursor=cursor) == (410, "cursor_expired")
        assert api.error("cover", graph="on 1") == (503, "restoring")
        assert api.error("graphs", partition=1) == (503, "restoring")
        gate.set()
        running.ready()
        assert api.only("graph", graph="on 1")["seq"] == 3
        assert api.error("cover", graph="none") == (404, "graph_not_found")
    finally:
        running.stop()


@pytest.mark.parametrize("outcome", ["commits", "fails"])
def test_no_reply_shows_what_is_not_committed(deploy, monkeypatch, outcome):
    """One batch is held just before its commit, while the engine has the next applied too."""
    deployment = deploy(max_batch_records=1, **ENABLED)
    end, apply, held_at, applied = Committer.end, EngineLoop.apply, [], []
    gate, again = threading.Event(), threading.Event()

    def noted(loop, *arguments):
        batch = apply(loop, *arguments)
        applied.append(loop._seq)
        return batch

    async def held(committer):
        held_at.append(committer.head.seq)
        if gate.is_set():
            await opened(again)
        await opened(gate)
        if outcome == "fails" and not again.is_set():
            raise TimeoutError
        await end(committer)

    with serving(deployment) as running, ThreadPoolExecutor(3) as pool:
        deployment.send([insert(0, 0)])
        running.consumed(1)
        api, worker = Api(running.service.port), running.service.partitions.owned[0]
        monkeypatch.setattr(Committer, "end", held)
        monkeypatch.setattr(EngineLoop, "apply", noted)
        deployment.send([insert(1, 1), insert(2, 2), insert(3, 3)])
        running.until(lambda: held_at and 3 in applied, "the engine to be two batches ahead")
        with monkeypatch.context() as patch:
            patch.setattr(scope, "READ_SECONDS", 0.2)
            status, problem = api.ask("vertex", vertex="1")
        assert (status, problem["error"], problem["unread"]["busy"]) == (503, "unavailable", [0])

        asked = [pool.submit(api.ask, route) for route in ("graph", "cover", "certificate")]
        running.until(lambda: len(worker.control.reads) == 4, "the reads to wait")
        assert not any(answer.done() for answer in asked)
        gate.set()
        if outcome == "fails":
            assert {answer.result()[1]["error"] for answer in asked} == {"restoring"}
        else:
            running.until(lambda: held_at == [1, 2], "the second transaction")
            assert len(worker.control.reads) == 4
        again.set()
        if outcome == "commits":
            for status, reply in (answer.result() for answer in asked):
                [part] = reply["parts"]
                count = part["vertices"] if "graph" in part else len(part["vertices"])
                assert (status, count) == (200, part["seq"])
        deployment.judge.check()
