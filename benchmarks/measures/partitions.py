"""One replica with 500 partitions, on default settings and with 1,024 open files at most."""

import time
from collections.abc import Iterator
from typing import Final, NamedTuple

import psutil

from benchmarks.bench import Bench, expect
from benchmarks.report import Row, Target
from benchmarks.streams import interleaved, one_graph
from benchmarks.trial import Trial

_OPEN_FILES: Final = 1024
_EVENTS_EACH: Final = 100
_SETTLING_SECONDS, _IDLE_SECONDS = 10, 20


class _Figures(NamedTuple):
    first_start: float
    restart: float
    idle_cores: float
    open_files: float
    threads: float


def measure(bench: Bench) -> Iterator[Row]:
    partitions = bench.size(500, 2)
    [runs] = bench.alternate(lambda: _run(bench, partitions))
    first_start, restart, idle_cores, open_files, threads = zip(*runs, strict=True)
    title, below = f"{partitions} partitions on one replica", Target("under", 1)
    yield Row(title, "s until first ready", first_start, "the time allowed", [30], below)
    yield Row(title, "s until ready again", restart, "the time allowed", [30], below)
    yield Row(title, "cores while idle", idle_cores, "one core", [1], Target("under", 0.1))
    yield Row(title, "open files", open_files, "the limit", [_OPEN_FILES], below)
    yield Row(title, "threads", threads, "one for each partition", [partitions])


def _run(bench: Bench, partitions: int) -> _Figures:
    """The first start has no state, and the second restores a small one on every partition.

    The topics are made beforehand, because a broker takes longer over that than the replica does
    to start.
    """
    load = interleaved([one_graph(bench.data, _EVENTS_EACH)] * partitions, 0, partitions)
    with Trial(bench, partitions) as trial:
        policies = {"output": "compact", "state": "compact", "dead-letters": "delete"}
        for kind, policy in policies.items():
            trial.create(f"{trial.group}-{kind}", {"cleanup.policy": policy})
        for kind in ("input", *policies):
            trial.await_partitions(f"{trial.group}-{kind}")
        began = time.monotonic()
        worker = trial.start_worker(open_files=_OPEN_FILES)
        first_start = time.monotonic() - began
        trial.run(load.timed)
        trial.check_workers([worker])
        trial.stop(worker)

        began = time.monotonic()
        worker = trial.start_worker(open_files=_OPEN_FILES)
        restart = time.monotonic() - began
        trial.run(load.timed[:partitions])
        process, seconds = psutil.Process(worker.pid), bench.size(_IDLE_SECONDS, 5)
        open_files, threads = process.num_fds(), process.num_threads()
        time.sleep(bench.size(_SETTLING_SECONDS))
        process.cpu_percent()
        time.sleep(seconds)
        idle_cores = process.cpu_percent() / 100
        expect("restores", worker.metric("restores_total"), partitions)
        return _Figures(first_start, restart, idle_cores, open_files, threads)
