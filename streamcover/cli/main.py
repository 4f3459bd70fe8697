"""The `streamcover` command. Each subcommand is the `command` of the module with its name."""

from importlib import import_module
from typing import Any

import click

from streamcover.errors import StreamcoverError
from streamcover.text import printable

COMMANDS = (
    "run",
    "demo",
    "broker",
    "replay",
    "solve",
    "send",
    "watch",
    "apply",
    "doctor",
    "inspect",
    "audit",
    "export",
    "dead-letters",
    "accept-gap",
    "prune",
    "move",
    "reset",
)


class _Commands(click.Group):
    """Imports a subcommand only when it is asked for, and prints our errors with no traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = import_module(f"streamcover.cli.{cmd_name.replace('-', '_')}")
        command: click.Command = module.command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except StreamcoverError as error:
            lines = str(error).split("\n")
            raise click.ClickException("\n".join(map(printable, lines))) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="streamcover")
def main() -> None:
    """Keep a cheap cover of a changing graph."""
