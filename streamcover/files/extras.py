"""Loads the libraries that only some formats need."""

from importlib import import_module
from typing import Any

from streamcover.files.report import Report


def import_extra(name: str, purpose: str, report: Report) -> Any:
    try:
        return import_module(name)
    except ImportError:
        message = f"reading {purpose} needs the formats extra: pip install 'streamcover[formats]'"
        raise report.error(None, message) from None
