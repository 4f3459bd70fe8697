"""What the commands that are Kafka clients share."""

import asyncio
import logging
from collections.abc import Coroutine
from typing import Any, TypeVar

import click
from aiokafka.errors import KafkaError

from streamcover.errors import StreamcoverError
from streamcover.service.settings import ServiceSettings
from streamcover.text import printable

Result = TypeVar("Result")


def all_but(*shown: str) -> set[str]:
    """The settings to hide so that only `shown` get flags.

    Variables and the file still set them.
    """
    return set(ServiceSettings.model_fields) - set(shown)


def count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"


def note(message: str) -> None:
    click.echo(printable(message), err=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def run(work: Coroutine[Any, Any, Result]) -> Result:
    """Run a coroutine, and print our warnings. aiokafka's are hidden, since each retry repeats
    them.
    """
    ours, theirs = logging.getLogger("streamcover"), logging.getLogger("aiokafka")
    notes, level = _Notes(logging.WARNING), theirs.level
    ours.addHandler(notes)
    theirs.setLevel(logging.CRITICAL)
    try:
        return asyncio.run(work)
    except KafkaError as error:
        raise StreamcoverError(f"Kafka failed: {error}") from error
    finally:
        ours.removeHandler(notes)
        theirs.setLevel(level)
