"""Checks and converts Python values by the rules that the ids and numbers of events follow."""

import math
import sys
import warnings
from collections.abc import Sequence
from decimal import Context, Decimal
from numbers import Integral, Rational, Real
from typing import Final, SupportsFloat, TypeVar

from pydantic import ValidationError

from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.engine.settings import (
    MAX_ENDPOINTS,
    MAX_TIME,
    UNLIMITED,
    Effort,
    EngineSettings,
    Placement,
    Undeclared,
)
from streamcover.errors import StreamcoverError
from streamcover.wire import fields
from streamcover.wire.reasons import Rejected

GRAPH: Final = "default"

Id = str | int | float
Number = SupportsFloat | str
Value = TypeVar("Value")

_FIRST_INEXACT_FLOAT: Final = 2**53
_FRACTIONS: Final = Context(prec=40)


class InputError(StreamcoverError, ValueError):
    """An argument is not valid, and the message says why. The call has changed nothing."""


def warn(message: str) -> None:
    """Issue a warning that points at the caller's own line, and not into the library."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("streamcover."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def _checked(field: fields.Field[Value], value: object, what: str) -> Value:
    """Read a value as the event's `field`.

    A float counts as it prints, so 0.1 is exactly a tenth.
    """
    if isinstance(value, str):
        value = str.__str__(value)
    elif isinstance(value, Integral) and not isinstance(value, bool):
        value = Decimal(int(value))
    elif isinstance(value, Rational) and not isinstance(value, bool):
        value = _FRACTIONS.divide(int(value.numerator), int(value.denominator))
    elif isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        value = Decimal(repr(float(value)))
    elif isinstance(value, Decimal) and not value.is_finite():
        raise InputError(f"{what} cannot be {value}")
    try:
        return field.read(value, what)
    except Rejected as problem:
        raise InputError(problem.message) from None


def to_id(value: object, what: str) -> str:
    if isinstance(value, float) and _FIRST_INEXACT_FLOAT <= abs(value) < math.inf:
        raise InputError(f"{what} {value!r} is a float too large to be exact; give an int or a str")
    if isinstance(value, Rational) and not isinstance(value, Integral):
        raise InputError(f"{what} must be a string or a whole number, not a fraction")
    return _checked(fields.VERTEX_ID, value, what)


def to_cost(value: object, what: str = "cost") -> float:
    return _checked(fields.COST, value, what)


def to_demand(value: object, what: str = "demand") -> int:
    return _checked(fields.DEMAND, value, what)


def _is_infinity(value: object) -> bool:
    if isinstance(value, Decimal):
        return value.is_infinite() and value > 0
    return isinstance(value, Real) and value == math.inf


def to_capacity(value: object, what: str = "capacity") -> int:
    return _checked(fields.CAPACITY, None if _is_infinity(value) else value, what)


def to_limit(value: object, what: str = "max_copies") -> int:
    return _checked(fields.COPY_LIMIT, None if _is_infinity(value) else value, what)


def to_time(seconds: object) -> int:
    if not isinstance(seconds, Real) or not abs(float(seconds)) <= MAX_TIME // 1000:
        raise InputError(f"the clock must give a number of seconds, not {seconds!r:.60}")
    return round(float(seconds) * 1000)


def check_endpoint_count(endpoints: Sequence[object]) -> None:
    if not 1 <= len(endpoints) <= MAX_ENDPOINTS:
        raise InputError(f"an edge has 1 to {MAX_ENDPOINTS} endpoints, not {len(endpoints)}")


def to_copy_number(value: object) -> int:
    return _checked(fields.COPY, value, "copy")


def to_settings(
    effort: Effort,
    cost: object = 1,
    capacity: object = None,
    max_moves: float | None = None,
    scale_down_delay: float = 0,
    placement: Placement = "vertex",
    undeclared_vertices: Undeclared = "serve",
) -> EngineSettings:
    millionths = to_capacity(capacity, "default_capacity")
    try:
        return EngineSettings(
            effort=effort,
            default_cost=to_cost(cost, "default_cost"),
            default_capacity=None if millionths == UNLIMITED else Decimal(f"{millionths}e-6"),
            max_moves=None if _is_infinity(max_moves) else max_moves,
            scale_down_delay=scale_down_delay,
            placement=placement,
            undeclared_vertices=undeclared_vertices,
        )
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{problem['loc'][0]}: {problem['msg']}") from None


def apply(core: Core, batch: EventBatch) -> None:
    if refusals := core.apply(batch):
        raise InputError(refusals[0].message)
