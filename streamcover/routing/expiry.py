"""The `ttl` of graphs that are spread, which is the router's alone to set.

The router forgets an edge once its engine has let it expire, so the two must agree on every edge.
They would not if each followed its own settings: during a rolling restart replicas differ, and an
engine may read under a new `ttl` what was routed under the old one. So the router states its `ttl`
in every tick, and an engine changes over at that very record. Both keep it in their heads.
"""

from typing import NamedTuple


class Expiry(NamedTuple):
    """Times are in milliseconds. An engine needs only `ttl`."""

    ttl: int
    """0 if edges do not expire."""
    expired_until: int | None = None
    """Edges that were last seen by this time have expired under an earlier `ttl`."""
    started: int | None = None
    """When edges began to expire. An edge from before then counts as seen at this time."""
