"""Turns a settings model into flags.

A flag overrides an environment variable, which overrides the TOML file.
"""

import functools
import os
import re
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

import click
from pydantic import BaseModel, SecretStr, ValidationError
from pydantic.fields import FieldInfo

from streamcover.text import printable, quoted

Model = TypeVar("Model", bound=BaseModel)
Callback = Callable[..., Any]

COMMON_SETTINGS = (
    "bootstrap_servers",
    "group_id",
    "input_topics",
    "input_format",
    "output_topic",
    "assignment_topic",
    "partitions",
    "repartition",
    "placement",
    "undeclared_vertices",
    "scale_down_delay",
    "standby_replicas",
)
"""The settings that most people need. `--help` and the reference list them first."""

# What Kubernetes sets in a pod for each Service whose name starts with "streamcover".
_FROM_KUBERNETES = re.compile(r"_SERVICE_(HOST|PORT(_\w+)?)$|_PORT_\d+_(TCP|UDP)")


def flag_name(field: str) -> str:
    return "--" + field.replace("_", "-")


def variable_name(field: str) -> str:
    return f"STREAMCOVER_{field.upper()}"


def is_secret(field: FieldInfo) -> bool:
    """Secrets get no flag, since any user of the machine can read a command line."""
    return SecretStr in _types(field.annotation)


def with_settings(
    model: type[BaseModel], *, hide: Collection[str] = (), warn: bool = True
) -> Callable[[Callback], Callback]:
    """Add `--config` and a flag per field not in `hide`; pass the result as `settings`.

    A command that reports `unknown_variables` in its own way turns `warn` off.
    """
    fields = model.model_fields
    ordered = dict.fromkeys(name for name in (*COMMON_SETTINGS, *fields) if name in fields)
    flagged = [name for name in ordered if name not in hide and not is_secret(fields[name])]

    def decorate(callback: Callback) -> Callback:
        @functools.wraps(callback)
        def command(*args: Any, config: Path | None, **options: Any) -> Any:
            flags = {name: options.pop(name) for name in flagged}
            settings = load_settings(model, flags, os.environ, config)
            for warning in unknown_variables(model, os.environ) if warn else ():
                click.echo(warning, err=True)
            return callback(*args, settings=settings, **options)

        decorated: Callback = command
        for name in reversed(flagged):
            decorated = _option(name, fields[name])(decorated)
        return click.option(
            "--config",
            type=click.Path(exists=True, dir_okay=False, path_type=Path),
            envvar=variable_name("config"),
            help="Read settings from this TOML file. Flags and STREAMCOVER_* variables override "
            "it.",
        )(decorated)

    return decorate


def load_settings(
    model: type[Model], flags: Mapping[str, Any], environ: Mapping[str, str], config: Path | None
) -> Model:
    """Merge the three sources. An error names each bad setting and where it came from."""
    stored = _read_file(config, model) if config else {}
    values: dict[str, Any] = {}
    origins: dict[str, str] = {}
    for name, field in model.model_fields.items():
        sources = (
            (flag_name(name), flags.get(name)),
            (variable_name(name), environ.get(variable_name(name)) or None),
            (f"{name} in {config}", stored.get(name)),
        )
        for origin, value in sources:
            if value is not None:
                values[name], origins[name] = _split(value, field), origin
                break
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = map(printable, _problems(error, model, origins))
        raise click.UsageError("\n".join(problems)) from None


def unknown_variables(model: type[BaseModel], environ: Mapping[str, str]) -> list[str]:
    """A warning for each STREAMCOVER_ variable that is not a setting. Its value is not shown."""
    names = {name for name in environ if name.upper().startswith(variable_name(""))}
    names -= {variable_name(field) for field in (*model.model_fields, "config")}
    known = {variable_name(field) for field in _all_settings(model)} if names else set()
    return [
        printable(
            f"the variable {name} is not a setting, and is ignored{_hint(name.upper(), known)}"
        )
        for name in sorted(names - known)
        if not (_FROM_KUBERNETES.search(name) or environ[name].startswith("tcp://"))
    ]


def _all_settings(model: type[BaseModel]) -> set[str]:
    """The command's settings and the service's, since they may share a file and variables."""
    from streamcover.service.settings import ServiceSettings

    return {*model.model_fields, *ServiceSettings.model_fields}


def _hint(name: str, known: Collection[str]) -> str:
    bare = {each.removeprefix(variable_name("")): each for each in known}
    near = get_close_matches(name.removeprefix(variable_name("")), bare, n=1)
    return "".join(f"; did you mean {bare[each]}?" for each in near)


def _types(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _is_list(field: FieldInfo) -> bool:
    return any(get_origin(kind) in (list, tuple) for kind in _types(field.annotation))


def _split(value: Any, field: FieldInfo) -> Any:
    if isinstance(value, str) and _is_list(field):
        return [item.strip() for item in value.split(",") if item.strip()]
    return value


def _option(name: str, field: FieldInfo) -> Callable[[Callback], Callback]:
    kind = _types(field.annotation)[0]
    default = field.default
    shown = ",".join(map(str, default)) if isinstance(default, list | tuple) else default
    suffix = "" if shown in (None, "") or field.default_factory else f" [default: {shown}]"
    text = f"{field.description}{suffix}"
    flag = flag_name(name)
    if kind is bool:
        return click.option(f"{flag}/--no-{flag[2:]}", name, default=None, help=text)
    if get_origin(kind) is Literal:
        metavar = "|".join(map(str, get_args(kind)))
    else:
        metavar = "A,B" if _is_list(field) else {int: "N", float: "N", Path: "FILE"}.get(kind, "X")
    return click.option(flag, name, metavar=metavar, help=text)


def _read_file(path: Path, model: type[BaseModel]) -> dict[str, Any]:
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise click.UsageError(printable(f"cannot read {path}: {error}")) from None
    stored = {key.replace("-", "_"): value for key, value in table.items()}
    known = set(model.model_fields)
    if not known.issuperset(stored):
        known = _all_settings(model)
    for key in sorted(stored.keys() - known):
        hint = _hint(key, known)
        raise click.UsageError(printable(f"{path} has the unknown setting {quoted(key)}{hint}"))
    return stored


def _problems(
    error: ValidationError, model: type[BaseModel], origins: Mapping[str, str]
) -> Iterator[str]:
    for problem in error.errors():
        message = problem["msg"].removeprefix("Value error, ")
        name = str(problem["loc"][0]) if problem["loc"] else ""
        if name not in origins:
            yield f"{name}: {message}" if name else message
        elif is_secret(model.model_fields[name]):
            yield f"{origins[name]}: {message}"
        else:
            yield f"{origins[name]}: {message} (got {quoted(str(problem['input']))})"
