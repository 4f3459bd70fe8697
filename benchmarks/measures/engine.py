"""Large graphs of capacity 8 in the engine alone: speed, pauses and memory. Each runs once."""

import mmap
from collections.abc import Iterator
from decimal import Decimal
from itertools import count
from statistics import mean
from typing import Final

import psutil

from benchmarks.bench import Bench, isolated
from benchmarks.report import Row, Target
from benchmarks.window import BATCH, TimedEngine, Window
from streamcover.engine.settings import EngineSettings

_SMALL: Final = 10_000
_TURNS: Final = 20
_PAUSE_MS: Final = 50
_RESUME_MS: Final = 500
_EDGE_BYTES: Final = 100


def measure(bench: Bench) -> Iterator[Row]:
    settings = EngineSettings(effort=bench.settings.effort, default_capacity=Decimal(8))
    size, batches = bench.size(4 * 10**6, 2 * _SMALL), bench.size(2000, _TURNS)
    yield from isolated(_under_churn, settings, size, batches)
    yield _hub(settings, bench.size(10**6, _SMALL))
    yield _takeover(settings, bench.size(10**7, _SMALL))


def _limited(title: str, unit: str, figure: float, limit: float) -> Row:
    return Row(title, unit, [figure], "a fixed limit", [limit], Target("at most", 1))


def _under_churn(settings: EngineSettings, size: int, batches: int) -> list[Row]:
    """It needs a process of its own, so that what is resident is the graph's."""
    small, process = Window(settings, _SMALL), psutil.Process()
    before = process.memory_info().rss
    large = Window(settings, size)
    for window in (small, large) * _TURNS:
        for _ in range(batches // _TURNS):
            window.churn("churn")
    resident = max(process.memory_info().rss - before, mmap.PAGESIZE)
    large.tend()
    large.clear()
    left = max(process.memory_info().rss - before, mmap.PAGESIZE)

    ours, base = ([1000 * mean(window.times["churn"]) / BATCH] for window in (large, small))
    times, at = large.times, f"{size:,} edges"
    longest = max(times["churn"] + times["tended"])
    return [
        Row(f"An event at {at}", "µs", ours, f"{_SMALL:,} edges", base, Target("at most", 3)),
        _limited(f"Longest batch, growing to {at}", "ms", max(times["growth"]), _PAUSE_MS),
        _limited(f"Longest batch, under churn at {at}", "ms", longest, _PAUSE_MS),
        _limited(
            f"Longest snapshot slice, bound slice or stats at {at}",
            "ms",
            max(times["slice"]),
            _PAUSE_MS,
        ),
        Row(f"`clear` of {at}", "ms", times["clear"], "inserting them", [sum(times["growth"])]),
        _limited(f"Memory under churn at {at}", "bytes/edge", resident / size, _EDGE_BYTES),
        Row(
            "Memory after that `clear`",
            "MB",
            [left / 1e6],
            "before it",
            [resident / 1e6],
            Target("under", 0.1),
        ),
    ]


def _hub(settings: EngineSettings, size: int) -> Row:
    star = TimedEngine(settings)
    star.insert((("hub", str(leaf)) for leaf in count()), size)
    title = f"Longest batch, growing one vertex to {size:,} edges"
    return _limited(title, "ms", max(star.times["growth"]), _PAUSE_MS)


def _takeover(settings: EngineSettings, size: int) -> Row:
    window = Window(settings, size)
    window.hand_over()
    title = f"A standby's engine resuming at {size:,} edges"
    return _limited(title, "ms", max(window.times["resume"]), _RESUME_MS)
