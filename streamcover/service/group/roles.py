"""A replica's possible roles for one partition, and what changes them. It does no I/O."""

from enum import StrEnum, auto
from typing import Final


class Role(StrEnum):
    NONE = auto()
    ACTIVE = auto()
    """It owns the partition: it restores it if need be, and then publishes."""
    HANDING_OVER = auto()
    """The partition has been given away. The replica commits its last batch and releases it."""
    WARMING_UP = auto()
    """It follows the state log, and is given the partition once it has caught up."""
    STANDBY = auto()
    """It follows the state log, in case the owner is lost."""
    LINGERING = auto()
    """It follows the state log unasked, for `standby_timeout`, in case the partition returns."""


class Cause(StrEnum):
    # Each assignment says one of these four about each partition.
    OWN = auto()
    WARM_UP = auto()
    STAND_BY = auto()
    OMIT = auto()

    HANDED_OVER = auto()
    CUT_OFF = auto()
    """The coordinator has long been silent, so another replica has probably become the owner."""
    DISCARD = auto()
    """The engine is dropped: it has lingered long enough, does not fit, or cannot be loaded."""


FOLLOWING: Final = frozenset({Role.WARMING_UP, Role.STANDBY, Role.LINGERING})
OWNING: Final = frozenset({Role.ACTIVE, Role.HANDING_OVER})

_AS_TOLD: Final = {
    Cause.OWN: Role.ACTIVE,
    Cause.WARM_UP: Role.WARMING_UP,
    Cause.STAND_BY: Role.STANDBY,
}
_AS_FOLLOWER: Final = _AS_TOLD | {Cause.OMIT: Role.LINGERING, Cause.DISCARD: Role.NONE}

TRANSITIONS: Final[dict[Role, dict[Cause, Role]]] = {
    Role.NONE: _AS_TOLD,
    Role.ACTIVE: {
        Cause.WARM_UP: Role.HANDING_OVER,
        Cause.STAND_BY: Role.HANDING_OVER,
        Cause.OMIT: Role.HANDING_OVER,
        Cause.CUT_OFF: Role.LINGERING,
    },
    # The latest assignment is applied again when the handover has ended.
    Role.HANDING_OVER: {Cause.HANDED_OVER: Role.LINGERING, Cause.CUT_OFF: Role.LINGERING},
    Role.WARMING_UP: _AS_FOLLOWER,
    Role.STANDBY: _AS_FOLLOWER,
    Role.LINGERING: _AS_FOLLOWER,
}
"""A cause that is not listed leaves the role as it is."""


def after(role: Role, cause: Cause) -> Role:
    return TRANSITIONS[role].get(cause, role)
