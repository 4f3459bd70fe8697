"""Lists the chart's values that its first release did not have, with their defaults.

`helm upgrade --reuse-values` does not read the new chart's values.yaml, and a template cannot read
that file either. The templates therefore take the missing defaults from this list. Values that
every release has had are left out, so that setting one of them to null still removes it.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from deploy.values_schema import FIRST_VALUES, Schema, values_schema

HEADER = "# Generated from values.yaml by `python -m deploy`. Do not edit.\n"


def added_values(values: Mapping[str, Any]) -> str:
    # A setting that is left out has a default in the service, and an upgrade should keep that.
    own = {name: value for name, value in values.items() if name != "settings"}
    added = list(_added([], own, FIRST_VALUES, values_schema(values)))
    return HEADER + yaml.safe_dump({"values": added}, sort_keys=False, default_flow_style=None)


def _added(
    path: list[str], values: Mapping[str, Any], first: Mapping[str, Any], schema: Schema
) -> Iterator[dict[str, Any]]:
    """A map whose keys the user chooses, such as `resources`, counts as one value."""
    for name, default in values.items():
        inner = schema["properties"][name]
        has_fields = "properties" in inner
        if name not in first:
            yield {"path": [*path, name], "default": {} if has_fields else default}
        if has_fields:
            yield from _added([*path, name], default, first.get(name, {}), inner)
