"""Ids, numbers and times as tables spell them. A ValueError's message says what to do."""

import re
from collections.abc import Iterable
from decimal import Decimal

from streamcover.files.options import DecimalMark
from streamcover.text import quoted
from streamcover.wire import fields

_GROUP_SPACE = re.compile(r"(?<=\d)[ '\xa0\u2009\u202f\u2019](?=\d{3}(?!\d))")
_EXPONENT = r"([eE][-+]?\d{1,3})?"
_SPELLINGS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(rf"[-+]?(([1-9]\d{{0,2}}(,\d{{3}})+|\d+)(\.\d*)?|\.\d+){_EXPONENT}", re.A),
    "comma": re.compile(rf"[-+]?(([1-9]\d{{0,2}}(\.\d{{3}})+|\d+)(,\d*)?|,\d+){_EXPONENT}", re.A),
}
_WHOLE_FLOAT = re.compile(r"(-?(?:0|[1-9]\d*))\.0+", re.ASCII)
_SCIENTIFIC = re.compile(r"-?\d(?:\.(\d+)[eE]|[eE](?=\+\d\d))\+(\d{1,3})", re.ASCII)
# R writes a round number this way where that is shorter, and drops no digit to do so.
_ROUND = re.compile(r"-?[1-9](\.\d{1,3})?e\+(0[5-9]|1[0-4])", re.ASCII)
_FIRST_INEXACT_FLOAT = 2**53


def is_unlimited(text: str) -> bool:
    return text.lower() in fields.UNLIMITED_WORDS


def whole_id(text: str) -> str:
    """`7.0`, `7.00e+00` and `1e+05`, as numeric tools write whole numbers, are those numbers."""
    if match := _SCIENTIFIC.fullmatch(text):
        lost = len(match[1] or "") < int(match[2]) and not _ROUND.fullmatch(text)
    elif _WHOLE_FLOAT.fullmatch(text):
        lost = False
    else:
        return text
    number = Decimal(text)
    if lost or abs(number) >= _FIRST_INEXACT_FLOAT:
        raise ValueError(f"the id {quoted(text)} has lost digits; export the column as text")
    return str(int(number)) if number == int(number) else text


def _readings(text: str) -> dict[DecimalMark, Decimal]:
    text = _GROUP_SPACE.sub("", text)
    plain = {"point": text.replace(",", ""), "comma": text.replace(".", "").replace(",", ".")}
    return {mark: Decimal(plain[mark]) for mark, form in _SPELLINGS.items() if form.fullmatch(text)}


class Numbers:
    """Reads one table's numbers. `1,234` is read only once the decimal mark is known."""

    def __init__(self, mark: DecimalMark | None, delimiter: str, samples: Iterable[str]) -> None:
        self._mark = mark
        self._commas_are_usual = delimiter == ";"
        if mark is None:
            shown = {next(iter(found)) for found in map(_readings, samples) if len(found) == 1}
            self._mark = shown.pop() if len(shown) == 1 else None

    def read(self, text: str) -> Decimal:
        if text.isascii() and text.isdigit():
            return Decimal(text)
        readings = _readings(text)
        if not readings:
            raise ValueError(f"{quoted(text)} is not a number")
        if self._mark is not None:
            if self._mark not in readings:
                raise ValueError(
                    f"{quoted(text)} is not a number with a decimal {self._mark}; see --decimal"
                )
            return readings[self._mark]
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if "," not in text and not self._commas_are_usual:
            return readings["point"]
        raise ValueError(
            f"{quoted(text)} is {readings['point']} with --decimal point "
            f"and {readings['comma']} with --decimal comma; give one of them"
        )
