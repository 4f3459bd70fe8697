"""Reads ids, numbers and times. fields.py says which rule each field of an event follows."""

import re
from datetime import UTC, datetime, timedelta
from decimal import ROUND_FLOOR, ROUND_HALF_UP, Context, Decimal, InvalidOperation
from typing import Final, Literal

from streamcover.engine.settings import MAX_AMOUNT, MAX_COPIES, MAX_COST, MIN_COST
from streamcover.text import quoted
from streamcover.wire.reasons import Rejected

TimeUnit = Literal["s", "ms", "us", "ns"]

NUMBER_PATTERN: Final = r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?"
"""A number in a string."""
MILLISECOND_SHIFT: Final[dict[TimeUnit, int]] = {"s": 3, "ms": 0, "us": -3, "ns": -6}
"""The power of ten that turns a unit into milliseconds."""
END_OF_TIME: Final = 253_402_300_800_000
"""The year 10000, in milliseconds. A later time is surely in another unit."""

_NUMBER: Final = re.compile(NUMBER_PATTERN)
_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_CONTEXT: Final = Context(prec=40)


def shown(value: object) -> str:
    """A JSON value as a message shows it: short, and with no control characters."""
    if isinstance(value, str):
        return quoted(value)
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    if isinstance(value, list | dict):
        return "an array" if isinstance(value, list) else "an object"
    text = str(value)
    if text == "NaN":
        return "a number with a huge exponent"
    return text if len(text) <= 60 else f"{text[:60]}..."


def read_id(value: object, field: str, max_bytes: int) -> str:
    """Return a string as it is, or the digits of a whole number however it was spelled."""
    text = value if isinstance(value, str) else _digits(value, field, max_bytes)
    if not text:
        raise Rejected("bad_id", f"{field} is empty")
    try:
        size = len(text.encode())
    except UnicodeEncodeError:
        raise Rejected("bad_id", f"{field} holds half a surrogate pair: {shown(text)}") from None
    if size > max_bytes:
        raise _too_long(value, field, max_bytes)
    return text


def _digits(value: object, field: str, max_bytes: int) -> str:
    if type(value) is int:
        return str(value)
    if not isinstance(value, Decimal) or value != (whole := value.to_integral_value()):
        raise Rejected("bad_id", f"{field} must be a string or a whole number, not {shown(value)}")
    if not whole:
        return "0"
    if whole.adjusted() >= max_bytes:
        raise _too_long(value, field, max_bytes)
    return format(whole, "f")


def _too_long(value: object, field: str, max_bytes: int) -> Rejected:
    return Rejected(
        "id_too_long", f"{field} is longer than max_id_bytes ({max_bytes}): {shown(value)}"
    )


def exact_number(text: str) -> int | Decimal:
    """Parse a number exactly.

    An exponent too large for a Decimal gives NaN, which is never valid.
    """
    if len(text) < 20 and text.isdigit():
        return int(text)
    try:
        return Decimal(text)
    except InvalidOperation:
        return Decimal("NaN")


def as_number(value: object) -> Decimal | None:
    """The finite number that a JSON number or a string holds, if any."""
    if isinstance(value, str) and _NUMBER.fullmatch(text := value.strip()):
        value = exact_number(text)
    if type(value) is int:
        return Decimal(value)
    return value if isinstance(value, Decimal) and value.is_finite() else None


def read_cost(value: object, field: str) -> float:
    number = as_number(value)
    if number == 0:
        return 0.0
    if number is not None and MIN_COST <= (cost := float(number)) <= MAX_COST:
        return cost
    raise _bad_number(value, field, f"0 or a number from {MIN_COST:g} to {MAX_COST:g}")


def read_amount(value: object, field: str) -> int:
    """Read a demand or a capacity in whole millionths. What would round to 0 is rejected."""
    number = as_number(value)
    amount = _scaled(number, 6, ROUND_HALF_UP) if number and 0 < number <= MAX_AMOUNT else 0
    if amount:
        return amount
    raise _bad_number(value, field, f"a number from 0.000001 to {MAX_AMOUNT:g}")


def read_limit(value: object, field: str) -> int:
    number = as_number(value)
    if number is not None and 0 <= number <= MAX_COPIES and number == number.to_integral_value():
        return int(number)
    raise _bad_number(value, field, f"a whole number from 0 to {MAX_COPIES:g}")


def _bad_number(value: object, field: str, rule: str) -> Rejected:
    return Rejected("bad_number", f"{field} must be {rule}, not {shown(value)}")


def _scaled(number: Decimal, shift: int, rounding: str) -> int:
    """Return number * 10**shift. It is rounded only once, however many digits it has."""
    step = Decimal((0, (1,), -shift))
    return int(number.quantize(step, rounding, _CONTEXT).scaleb(shift, _CONTEXT))


def read_time(value: object, field: str, unit: TimeUnit) -> int:
    """Convert a count of `unit`, or a time in ISO 8601, to milliseconds since 1970.

    A time with no zone is in UTC.
    """
    number = as_number(value)
    if number is None:
        return _read_date(value, field)
    shift = MILLISECOND_SHIFT[unit]
    if not 0 <= number < Decimal(END_OF_TIME).scaleb(-shift, _CONTEXT):
        raise Rejected(
            "bad_time",
            f"{field} is {shown(value)}, which is not in the years 1970 to 9999 "
            f"when time_unit is {unit}",
        )
    return _scaled(number, shift, ROUND_FLOOR)


def _read_date(value: object, field: str) -> int:
    try:
        moment = datetime.fromisoformat(value.strip().upper() if isinstance(value, str) else "")
    except ValueError:
        raise Rejected(
            "bad_time", f"{field} must be a number or an ISO 8601 time, not {shown(value)}"
        ) from None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(milliseconds=1)


def read_flag(value: object, label: str) -> bool:
    word = value.strip().lower() if isinstance(value, str) else value
    if word not in (True, False, "true", "false"):
        raise Rejected("bad_number", f"{label} must be true or false, not {shown(value)}")
    return word in (True, "true")
