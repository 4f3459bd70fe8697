"""`python -m benchmarks`: each measure beside its baseline, as a Markdown table."""

import json
import sys
import tempfile
import time
import traceback
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Final

import click

from benchmarks.bench import Bench
from benchmarks.report import Row, machine, markdown
from streamcover.cli.options import variable_name
from streamcover.local.runtime import KAFKA_VERSION
from streamcover.local.signals import until_interrupted
from streamcover.service.settings import ServiceSettings
from streamcover.text import quoted

# `stall` goes on with the graph that `restore` loads, and clears it, so their order is fixed.
MEASURES: Final = (
    "paper",
    "recompute",
    "split",
    "spread",
    "memory",
    "engine",
    "throughput",
    "quix",
    "latency",
    "shapes",
    "partitions",
    "size",
    "workers",
    "repartition",
    "changes",
    "quota",
    "failover",
    "pauses",
    "restore",
    "stall",
)


def _names(_: click.Context, __: click.Parameter, text: str | None) -> list[str]:
    asked = {name.strip() for name in text.split(",")} if text is not None else set(MEASURES)
    if unknown := asked.difference(MEASURES):
        raise click.BadParameter(f"{quoted(min(unknown))} is not one of {', '.join(MEASURES)}")
    return [name for name in MEASURES if name in asked]


def _variables(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    variables = {}
    for pair in pairs:
        name, _equals, value = pair.partition("=")
        name = name.replace("-", "_")
        if not value or name not in ServiceSettings.model_fields:
            raise click.BadParameter(f"{quoted(pair)} is not a setting of the service with a value")
        variables[variable_name(name)] = value
    return variables


@click.command()
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    help="A folder with the SNAP files that workloads.py names. Unset, streams are generated.",
)
@click.option("--only", callback=_names, metavar="NAME,...", help=f"Of: {', '.join(MEASURES)}.")
@click.option(
    "--scale", type=click.FloatRange(0, min_open=True), default=1, help="Multiplies every size."
)
@click.option(
    "--repeats",
    type=click.IntRange(1),
    default=3,
    show_default=True,
    help="Runs of each side. Memory, stalls, split costs and large graphs are measured once.",
)
@click.option(
    "--json",
    "json_file",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Also write every run's figures here.",
)
@click.option(
    "--set",
    "variables",
    multiple=True,
    callback=_variables,
    metavar="NAME=VALUE",
    help="A setting of the service, such as effort=off. May be repeated.",
)
def main(
    data: Path | None,
    only: list[str],
    scale: float,
    repeats: int,
    json_file: Path | None,
    variables: dict[str, str],
) -> None:
    """Measure streamcover beside its baselines, on a local Apache Kafka.

    The exit status is 1 if a measure could not be taken. A target that is missed is no error.
    """
    facts = machine() | {"Kafka": KAFKA_VERSION, "workloads": "real" if data else "generated"}
    facts |= {"scale": f"{scale:g}", "repeats": str(repeats), **variables}
    results: dict[str, list[Row]] = {}
    with until_interrupted(), ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="streamcover-")))
        bench = Bench(folder, cleanup, data, scale, repeats, variables)
        facts["effort"] = bench.settings.effort
        _save(json_file, results, facts)
        for name in only:
            if rows := _take(name, bench):
                results[name] = rows
                _save(json_file, results, facts)
    print(markdown([row for rows in results.values() for row in rows], facts))
    if missing := [name for name in only if name not in results]:
        sys.exit(f"not measured: {', '.join(missing)}")


def _take(name: str, bench: Bench) -> list[Row]:
    """No rows if it fails, which should not cost the other measures."""
    began = time.monotonic()
    try:
        rows = list(import_module(f"benchmarks.measures.{name}").measure(bench))
    except Exception:
        traceback.print_exc()
        return []
    ratios = ", ".join(f"{row.ratio:.3g}" for row in rows)
    print(f"{name} took {time.monotonic() - began:.0f} s. Ratios: {ratios}", file=sys.stderr)
    return rows


def _save(file: Path | None, results: dict[str, list[Row]], facts: dict[str, str]) -> None:
    if file:
        measures = {name: [row.as_json() for row in rows] for name, rows in results.items()}
        file.write_text(json.dumps({"run": facts, "measures": measures}, indent=2) + "\n")


if __name__ == "__main__":
    main()
