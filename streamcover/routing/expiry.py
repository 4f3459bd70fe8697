"""The `ttl` of graphs that are spread, which is the router's alone to set.

The router forgets an edge once its engine has let it expire, so the two must agree on every edge.
They would not if each followed its own settings: during a rolling restart replicas differ, and an
engine may read under a new `ttl` what was routed under the old one. So the router states its `ttl`
in every tick, and an engine changes over at that very record. Each stores it in its head,
which is the record that describes its committed state.
"""

from typing import Final, NamedTuple, TypeVar

from streamcover.engine.settings import EngineSettings

Settings = TypeVar("Settings", bound=EngineSettings)

_NO_LIMITS: Final = dict.fromkeys(("max_edges", "max_vertices", "max_graphs"), 10**9)


class Expiry(NamedTuple):
    """What the router stores about expiry.

    Times are in milliseconds. An engine needs only `ttl`.
    """

    ttl: int
    """It is 0 if edges do not expire."""
    expired_until: int | None = None
    """Edges that were last seen by this time have expired under an earlier `ttl`."""
    started: int | None = None
    """When edges began to expire. An edge from before then counts as seen at this time."""
    uncertain_until: int | None = None
    """Edges last seen by this time may have expired too, so the lower bound leaves them out."""


def milliseconds(seconds: float | None) -> int:
    """Convert a setting that is a duration. One that is unset gives 0."""
    return round((seconds or 0) * 1000)


def ttl_in_force(settings: EngineSettings, stored: Expiry | None) -> int:
    """Return the stored `ttl`. The setting counts only until one has been stored."""
    return stored.ttl if stored else milliseconds(settings.ttl)


def without_limits(settings: Settings) -> Settings:
    return settings.model_copy(update=_NO_LIMITS)


def behind_spread(settings: Settings, stored: Expiry | None) -> Settings:
    """Return an engine's settings with the router's `ttl`, and with no limits of their own."""
    ttl = ttl_in_force(settings, stored) / 1000 or None
    return without_limits(settings).model_copy(update={"ttl": ttl})
