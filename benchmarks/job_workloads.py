"""Streams of jobs on pools of machines, from Alibaba's public cluster traces or generated.

Jobs, their sizes and their order are real where a trace is given. All prices are made up.
"""

import csv
import gzip
import math
import random
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.workloads import Event

GPU_WINDOW = 1500
GPU_PRICES = {"T4": 5, "A10": 10, "P100": 12, "G2": 16, "V100M16": 22, "V100M32": 28, "G3": 35}
"""For one GPU. A machine costs 3 more."""
ZONES = 12
SIZES = (512, 768, 1024)
"""The memory of the machines in each zone, in GiB."""
PRICES_LAST = 4000
"""The events between two rounds of spot prices."""


def _rows(path: Path) -> list[dict[str, str]]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
        return list(csv.DictReader(file))


def _pool(name: str, cost: float, capacity: int, limit: int | None = None) -> Event:
    return {"op": "vertex", "id": name, "cost": cost, "capacity": capacity, "max_copies": limit}


def _job(name: str, pools: list[str], demand: int = 1) -> Event:
    return {"op": "insert", "id": name, "vertices": pools, "demand": demand}


def _ending(
    jobs: Iterable[Event], window: int, rng: random.Random | None = None
) -> Iterator[Event]:
    """Once the window is full, each new job ends the oldest or, with `rng`, any other."""
    running: list[str] = []
    for job in jobs:
        yield job
        running.append(job["id"])
        if len(running) > window:
            yield {"op": "delete", "id": running.pop(rng.randrange(window) if rng else 0)}


def gpus(data: Path, *, most: int | None = None) -> list[Event]:
    """With `most`, a shape has as many machines as in the real cluster, but no more than that."""
    nodes = _rows(data / "openb_node_list_all_node.csv")
    machines = Counter((node["model"], int(node["gpu"])) for node in nodes if node["model"])
    pools = [
        _pool(f"{model}x{size}", 3 + size * GPU_PRICES[model], 1000 * size, most and min(n, most))
        for (model, size), n in sorted(machines.items())
    ]
    jobs = []
    for pod in _rows(data / "openb_pod_list_gpuspec33.csv.gz"):
        demand = int(pod["num_gpu"]) * int(pod["gpu_milli"])
        models = pod["gpu_spec"].split("|") if pod["gpu_spec"] else GPU_PRICES
        fitting = [p["id"] for p in pools if 0 < demand <= p["capacity"]]
        if allowed := [name for name in fitting if name.rpartition("x")[0] in models]:
            jobs.append(_job(pod["name"], allowed, demand))
    return [*pools, *_ending(jobs, GPU_WINDOW)]


def inference(data: Path) -> list[Event]:
    """Each application may use two zones, on any machine that has the memory."""
    rng = random.Random(1)
    pools = [
        _pool(f"zone{zone}-{size}", round(size * rng.uniform(0.09, 0.115)), size)
        for zone in range(ZONES)
        for size in SIZES
    ]
    timed: list[tuple[float, bool, Event]] = []
    for row in _rows(data / "disaggregated_DLRM_trace.csv.gz"):
        name, demand = row["instance_sn"], math.ceil(float(row["memory_request"]))
        zones = random.Random(row["app_name"]).sample(range(ZONES), 2)
        if allowed := [f"zone{zone}-{size}" for zone in zones for size in SIZES if size >= demand]:
            timed.append((float(row["creation_time"] or -1), False, _job(name, allowed, demand)))
            if row["deletion_time"]:
                timed.append((float(row["deletion_time"]), True, {"op": "delete", "id": name}))
    timed.sort(key=lambda entry: entry[:2])
    return pools + [event for _, _, event in timed]


def with_spot_prices(events: list[Event]) -> list[Event]:
    """In each round all prices are drawn anew, and the next zone in turn is drained."""
    rng, pools = random.Random(2), [event for event in events if event["op"] == "vertex"]
    mixed: list[Event] = []
    for turn, start in enumerate(range(0, len(events), PRICES_LAST)):
        changes = [
            pool | {"cost": round(pool["cost"] * rng.uniform(0.6, 1.6))} for pool in pools if turn
        ]
        drained = [pool for pool in changes if pool["id"].startswith(f"zone{turn % ZONES}-")]
        mixed += [pool for pool in changes if pool not in drained]
        mixed += [pool | {"max_copies": 0} for pool in drained]
        mixed += events[start : start + PRICES_LAST]
    return mixed


def probes(sites: int = 150, window: int = 3000) -> list[Event]:
    """Equal jobs lie near sites in a unit square, and any site within 0.1 can take one."""
    rng = random.Random(3)
    places = {f"site{n}": complex(rng.random(), rng.random()) for n in range(sites)}
    pools = [_pool(site, rng.randint(8, 14), rng.choice((8, 12, 16))) for site in places]
    jobs = []
    for number, near in enumerate(rng.choices(list(places), k=5 * window)):
        spot = places[near] + complex(rng.gauss(0, 0.03), rng.gauss(0, 0.03))
        reach = [site for site, place in places.items() if site == near or abs(place - spot) < 0.1]
        jobs.append(_job(f"target{number}", reach))
    return [*pools, *_ending(jobs, window, rng)]


def job_workloads(data: Path | None) -> Iterator[tuple[str, list[Event]]]:
    if data:
        yield "gpus", gpus(data)
        yield "gpus-limited", gpus(data, most=150)
        yield "inference", inference(data)
        yield "inference-spot", with_spot_prices(inference(data))
    yield "probes", probes()
