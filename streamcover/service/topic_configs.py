"""The configurations that the service's topics are created with, and the operator's changes."""

import re
from collections.abc import Iterable, Mapping
from typing import Final, Literal, get_args

from streamcover.text import quoted

Role = Literal["input", "output", "assignment", "state", "dead_letters", "resent", "repartition"]

_ENTRY: Final = re.compile(r"(?:(\w+):)?\s*([a-z][\w.-]*)\s*=\s*(.*)", re.DOTALL)
_HOUR_MS: Final = 3_600_000
_COMPACTED: Final = {"cleanup.policy": "compact", "segment.bytes": 64 * 2**20}
# The lag lets a subscriber that is up to an hour behind see every delta.
_PUBLISHED: Final = _COMPACTED | {"segment.ms": 24 * _HOUR_MS, "min.compaction.lag.ms": _HOUR_MS}
_DEFAULTS: Final[Mapping[Role, Mapping[str, object]]] = {
    "input": {"cleanup.policy": "delete"},
    "output": _PUBLISHED,
    "assignment": _PUBLISHED,
    "state": _COMPACTED | {"segment.ms": _HOUR_MS, "delete.retention.ms": _HOUR_MS},
    "dead_letters": {"cleanup.policy": "delete"},
    "resent": {"cleanup.policy": "compact"},
    # The engines delete what they have read, and nothing else may.
    "repartition": {
        "cleanup.policy": "delete",
        "retention.ms": -1,
        "retention.bytes": -1,
        "segment.bytes": 64 * 2**20,
        "message.timestamp.type": "CreateTime",
    },
}
NO_LIMIT: Final = str(2**63 - 1)


def age_limit(configs: Mapping[str, str], prefix: str = "") -> str | None:
    """Return the name of the config that makes a topic refuse old records, if one is set.

    To look at a broker's defaults for its topics, pass the `prefix` "log.".
    """
    names = "message.timestamp.before.max.ms", "message.timestamp.difference.max.ms"
    return next((n for n in names if configs.get(prefix + n, NO_LIMIT) != NO_LIMIT), None)


def checked_entries(items: Iterable[str]) -> tuple[str, ...]:
    """Validate `topic_configs`, and rejoin any value that was split at its own commas."""
    entries: list[str] = []
    for item in items:
        if "=" not in item and entries and "." not in item and not entries[-1].endswith("="):
            entries[-1] += f",{item}"
        elif not (match := _ENTRY.fullmatch(item)):
            raise ValueError(f"{quoted(item)} is not name=value, or name= to leave a config out")
        elif match[1] not in (None, *get_args(Role)):
            roles = ", ".join(get_args(Role))
            raise ValueError(f"{quoted(match[1])} is no kind of topic: use one of {roles}")
        else:
            entries.append(item)
    return tuple(entries)


def configs_for(role: Role, replicas: int, entries: Iterable[str]) -> dict[str, str]:
    """Return a new topic's configs.

    An entry for its role overrides an entry for all topics, which overrides the default.
    """
    configs = {name: str(value) for name, value in _DEFAULTS[role].items()}
    if replicas >= 3:
        configs["min.insync.replicas"] = "2"
    matches = [match for match in map(_ENTRY.fullmatch, entries) if match]
    for scope in (None, role):
        configs |= {match[2]: match[3] for match in matches if match[1] == scope}
    return {name: value for name, value in configs.items() if value}
