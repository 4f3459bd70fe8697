"""Keeps one running replica for each copy in the cover.

    python examples/scale_replicas.py --bootstrap-servers localhost:9092 --graph default

A replica here is a task that only says when it starts and stops. To drive real machines, replace
`Fleet` with calls to your orchestrator. `streamcover.client.Applier` does the same, and
adds retries, time limits and a bound on the calls that run at once.
"""

import argparse
import asyncio
import signal
from collections import defaultdict
from contextlib import suppress

from streamcover.client import ConnectionSettings, StreamcoverError, Subscriber


class Fleet:
    """The replicas of each vertex."""

    def __init__(self) -> None:
        self._replicas: dict[str, list[asyncio.Task[None]]] = defaultdict(list)

    def sizes(self) -> dict[str, int]:
        return {vertex: len(replicas) for vertex, replicas in self._replicas.items()}

    async def scale(self, vertex: str, wanted: int) -> None:
        """Return once exactly `wanted` replicas are serving."""
        replicas = self._replicas[vertex]
        while len(replicas) < wanted:
            ready = asyncio.Event()
            replicas.append(asyncio.create_task(serve(vertex, len(replicas), ready)))
            await ready.wait()
        while len(replicas) > wanted:
            replicas[-1].cancel()
            await asyncio.wait([replicas.pop()])
        if not replicas:
            del self._replicas[vertex]


async def serve(vertex: str, number: int, ready: asyncio.Event) -> None:
    print(f"start {vertex!a} {number}", flush=True)
    ready.set()
    try:
        await asyncio.Future()
    finally:
        print(f"stop {vertex!a} {number}", flush=True)


async def follow(subscriber: Subscriber, fleet: Fleet) -> None:
    async for batch in subscriber:
        if batch.rebuilding:
            # After a reset the cover starts from nothing. A snapshot follows once it is whole.
            print("waiting for the rebuild", flush=True)
            continue
        if batch.snapshot:
            # Replicas can outlive this process, so compare with the fleet and not with the past.
            running = fleet.sizes()
            wanted = dict.fromkeys(running, 0) | subscriber.cover()
            up = {v: copies for v, copies in wanted.items() if copies > running.get(v, 0)}
            down = {v: copies for v, copies in wanted.items() if copies < running.get(v, 0)}
        else:
            up = {change.vertex: change.copies for change in batch.changes if change.delta > 0}
            down = {change.vertex: change.copies for change in batch.changes if change.delta < 0}
        # An edge that moves needs its new replica to be serving before the old one stops.
        for targets in (up, down):
            await asyncio.gather(*(fleet.scale(v, copies) for v, copies in targets.items()))
        print(f"running {sum(fleet.sizes().values())}", flush=True)


async def main() -> None:
    parser = argparse.ArgumentParser(description="Keep one replica for each copy in the cover.")
    parser.add_argument("--bootstrap-servers", default="localhost:9092")
    parser.add_argument("--topic", default="cover-deltas")
    parser.add_argument("--graph", default="default")
    options = parser.parse_args()

    connection = ConnectionSettings(bootstrap_servers=options.bootstrap_servers)
    async with Subscriber(connection, options.topic, graph=options.graph) as subscriber:
        following = asyncio.create_task(follow(subscriber, Fleet()))
        for stop in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(stop, following.cancel)
        with suppress(asyncio.CancelledError):
            await following


if __name__ == "__main__":
    try:
        asyncio.run(main())
    except StreamcoverError as error:
        raise SystemExit(str(error)) from None
