"""Writes docs/reference/settings.md from the source: `python -m scripts.reference`."""

import asyncio
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from prometheus_client.registry import Collector
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from streamcover.admin.apply_status import ApplyStatus
from streamcover.api.metrics import ApiMetrics
from streamcover.cli.main import main as root
from streamcover.cli.options import COMMON_SETTINGS, is_secret
from streamcover.client import Applier
from streamcover.engine.settings import EngineSettings
from streamcover.files.options import file_options
from streamcover.kafka.connection import ConnectionSettings
from streamcover.pipeline import PipelineSettings
from streamcover.registry.settings import RegistrySettings
from streamcover.service.api_settings import ApiSettings
from streamcover.service.settings import ServiceSettings
from streamcover.service.telemetry.metrics import (
    PARTITION_METRICS,
    ROUTER_METRICS,
    SERVICE_METRICS,
    STANDBY_METRICS,
    Metric,
)

PAGE = Path(__file__).parent.parent / "docs" / "reference" / "settings.md"

# A setting that is not a common one is listed under the first model that has it.
GROUPS: dict[str, type[BaseModel]] = {
    "Engine": EngineSettings,
    "Events": PipelineSettings,
    "Connection": ConnectionSettings,
    "Schema Registry": RegistrySettings,
    "Query API": ApiSettings,
    "Service": ServiceSettings,
}

_RANGE = re.compile(r"\s*\[[\d<=]*x[<>=\d]+\]|; [\d<=]*x[<>=\d]+(?=\])")
"""As click words an option's range of numbers."""

INTRODUCTION = """\
# Settings, commands and metrics

`python -m scripts.reference` writes this page from the source.

## Settings

You can give a setting in three ways. For example, `group_id` is the flag `--group-id`, the
environment variable `STREAMCOVER_GROUP_ID`, and the key `group_id` in the TOML file that `--config`
or `STREAMCOVER_CONFIG` names. A flag overrides a variable, and a variable overrides the file. The
same file works for every command.

Lists are separated by commas, and durations are in seconds. An empty variable counts as unset, and
a `STREAMCOVER_*` variable that is not a setting gets a warning."""

PROBES = """\
## HTTP

| Route | Answers |
|---|---|
| `/metrics` | The metrics below, and the usual `process_*` ones |
| `/healthz` | 200 while the service is live, else 503 and the reasons |
| `/readyz` | 200 while it is ready, else 503 and the reasons |

[Probes](../guides/availability.md#probes) says what makes each fail. The
[page](../guides/monitoring.md#the-page) and the [query API](api.md) share the port."""


def table(heading: str, rows: Iterable[Iterable[str]]) -> str:
    columns = heading.split(", ")
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|").replace("<", "&lt;")


def _setting(name: str, field: FieldInfo) -> tuple[str, str, str]:
    default = field.default
    shown = ",".join(default) if isinstance(default, tuple) else default
    shown = str(shown).lower() if isinstance(shown, bool) else shown
    text = field.description or ""
    if get_origin(field.annotation) is Literal:
        text += (
            f" The choices are {', '.join(f'`{choice}`' for choice in get_args(field.annotation))}."
        )
    if is_secret(field):
        text += " It is a secret, so it has no flag."
    return f"`{name}`", "" if shown in (None, "") else f"`{shown}`", text


def settings() -> Iterator[str]:
    common = (_setting(name, ServiceSettings.model_fields[name]) for name in COMMON_SETTINGS)
    yield "### The settings that most people need"
    yield table("Setting, Default, Meaning", common)
    listed = set(COMMON_SETTINGS)
    for title, model in GROUPS.items():
        fields = {name: f for name, f in model.model_fields.items() if name not in listed}
        listed |= fields.keys()
        yield f"### {title}"
        yield table("Setting, Default, Meaning", (_setting(*item) for item in fields.items()))


def _options(context: click.Context, left_out: set[str | None]) -> list[tuple[str, str]]:
    own = (param for param in context.command.params if param.name not in left_out)
    records = (param.get_help_record(context) for param in own if isinstance(param, click.Option))
    return [(f"`{record[0]}`", _RANGE.sub("", record[1])) for record in records if record]


def _leaves(context: click.Context) -> Iterator[click.Context]:
    group = context.command
    if not isinstance(group, click.Group):
        yield context
        return
    for name in group.list_commands(context):
        if command := group.get_command(context, name):
            yield from _leaves(click.Context(command, context, name))


def commands() -> Iterator[str]:
    reader = click.command()(file_options(lambda **_: None))
    for_files = {param.name for param in reader.params}
    yield "## Commands"
    yield "`streamcover COMMAND --help` also lists the settings that a command takes as flags."
    for context in _leaves(click.Context(root, info_name="streamcover")):
        command = context.command
        usage = command.collect_usage_pieces(context)[1:]
        yield f"### {' '.join([context.command_path, *usage])}"
        yield from (" ".join(part.split()) for part in (command.help or "").split("\n\n"))
        reads_files = for_files <= {param.name for param in command.params}
        shared = {"config", *ServiceSettings.model_fields, *(for_files if reads_files else ())}
        if rows := _options(context, shared):
            yield table("Option, Meaning", rows)
        if reads_files:
            yield "It also takes the [options for files](#options-for-files)."
    yield "### Options for files"
    yield table("Option, Meaning", _options(click.Context(reader), set()))


def _collected(collector: Collector) -> str:
    rows = (
        (f"`{m.name}{'_total' * (m.type == 'counter')}`", m.type, m.documentation)
        for m in collector.collect()
    )
    return table("Metric, Type, Meaning", rows)


def _metrics(metrics: Iterable[Metric[Any]]) -> str:
    return table(
        "Metric, Type, Meaning",
        (
            (f"`{m.name}{{{m.label}}}`" if m.label else f"`{m.name}`", m.kind, m.help)
            for m in metrics
        ),
    )


def page() -> str:
    parts = [
        INTRODUCTION,
        *settings(),
        *commands(),
        PROBES,
        "## Metrics",
        "### For each partition",
        "Each of these has the label `partition`, and is reported only by the replica that owns "
        "the partition. Counters start again at zero with a new owner.",
        _metrics(PARTITION_METRICS),
        "### For the router",
        'With `repartition`, the router has the label `partition="router"`. It reports the metrics '
        "above that are not about a cover, and also these.",
        _metrics(ROUTER_METRICS),
        "### For each standby",
        _metrics(STANDBY_METRICS),
        "### For each replica",
        _metrics(SERVICE_METRICS),
        "### For the query API",
        _collected(ApiMetrics()),
        "### For streamcover apply",
        _collected(ApplyStatus(Applier(lambda *_: asyncio.sleep(0)), 0)),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
