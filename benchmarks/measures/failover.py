"""Silence, the longest wait from an event to its committed delta, as replicas come and go."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Final

from benchmarks.bench import Bench, expect
from benchmarks.large import KEY, live_edges
from benchmarks.report import Row, Target
from benchmarks.steady import Steady, flickering
from benchmarks.streams import random_inserts
from benchmarks.trial import Trial
from benchmarks.worker import Worker

_RATE: Final = 200
_STAYS, _MOVES = 0, 1
"""Of two partitions, the first owner gives the second away."""

Spans = dict[str, tuple[float, float]]


def measure(bench: Bench) -> Iterator[Row]:
    """With the default session timeout of 10 s, the targets are 0.5, 3, 1 and 11 s."""
    edges, session = bench.size(10**7, least=2000), [bench.settings.session_timeout]
    small, large = _small_state(bench), _large_state(bench, edges)
    stays = max(small.pop("stays"), large.pop("stays"))
    for title, silence, share in (
        ("a partition that stays, while other replicas come and go", stays, 0.05),
        ("a killed replica that comes back under its `instance_id`", small["restart"], 0.3),
        (f"scale-out, at {edges:,} edges", large["scale-out"], 0.1),
        (f"SIGTERM with no standby, at {edges:,} edges", large["sigterm"], 0.1),
        (f"a lost replica with a standby, at {edges:,} edges", large["loss"], 1.1),
    ):
        beside, target = "the session timeout", Target("at most", share)
        yield Row(f"Silence: {title}", "s", [silence], beside, session, target)


def _small_state(bench: Bench) -> dict[str, float]:
    spans: Spans = {}
    with Trial(bench, 2) as trial:
        first = trial.start_worker()
        named = trial.start_worker(instance_id="named")
        with Steady(trial, flickering(KEY, 2), _RATE) as steady:
            with _span(spans, "restart", trial, first):
                trial.kill(named)
                named = trial.start_worker(instance_id="named")
            trial.kill(named)
            trial.stop(trial.start_worker())
        return _silences(steady, spans)


def _large_state(bench: Bench, edges: int) -> dict[str, float]:
    spans: Spans = {}
    with Trial(bench, 2) as trial:
        start = partial(trial.start_worker, standby_timeout=0, shutdown_timeout=600)
        first = start(standby_replicas=0)
        trial.run((_MOVES, KEY, value) for value in random_inserts(edges))
        live_edges(trial, first)
        with Steady(trial, flickering(KEY, 2), _RATE) as steady:
            with _span(spans, "scale-out", trial, first):
                second = start()
            with _span(spans, "sigterm", trial, first):
                trial.stop(second)
            # Standbys are the leader's affair, so both of the next two ask for them.
            survivor = start(standby_replicas=1)
            stayed_until = time.perf_counter()
            trial.stop(first)
            lost = start(standby_replicas=1)
            expect("the standby's partitions", survivor.metric("standby_partitions"), 1)
            with _span(spans, "loss", trial, survivor):
                trial.kill(lost)
                trial.wait(lambda: survivor.metric("edges", partition="1"), "the standby runs")
            expect("full restores", survivor.metric("restores_total", kind="full"), 0)
        return _silences(steady, spans, stayed_until)


@contextmanager
def _span(spans: Spans, name: str, trial: Trial, witness: Worker) -> Iterator[None]:
    """From a moment at which input flows, until shortly after the block."""
    seq = witness.metric("seq", partition=str(_STAYS))
    trial.wait(
        lambda: witness.metric("seq", partition=str(_STAYS)) > seq + _RATE // 2, "input flows"
    )
    began = time.perf_counter() - 0.1
    yield
    time.sleep(0.5)
    spans[name] = began, time.perf_counter()
    time.sleep(1)  # So that the next fault catches none of its events.


def _silences(steady: Steady, spans: Spans, stayed_until: float = float("inf")) -> dict[str, float]:
    silences = {name: max(steady.waits(_MOVES, *span)) for name, span in spans.items()}
    first = min(began for began, _ in spans.values())
    return silences | {"stays": max(steady.waits(_STAYS, first, stayed_until))}
