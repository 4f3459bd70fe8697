from pathlib import Path

import click

from streamcover.files.options import file_options

PAGE = Path(__file__).parents[2] / "docs/guides/files.md"


def test_every_file_option_is_on_the_page():
    command = click.command()(file_options(lambda file_options: None))
    flags = [flag for option in command.params for flag in option.opts]
    assert [flag for flag in flags if f"`{flag}" not in PAGE.read_text()] == []
