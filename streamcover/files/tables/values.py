"""Reads ids, numbers and amounts of money as tables spell them.

A cell that cannot be read raises ValueError, with a message for the user.
"""

import re
from collections.abc import Callable, Iterable
from decimal import Decimal

from streamcover.files.options import DecimalMark
from streamcover.layouts.cells import DASHES
from streamcover.text import quoted
from streamcover.wire import fields

_GROUP_SPACE = re.compile(r"(?<=\d)[ '\xa0\u2009\u202f\u2019](?=\d{3}(?!\d))")
_EXPONENT = r"([eE][-+]?\d{1,3})?"
_SPELLINGS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(rf"[-+]?(([1-9]\d{{0,2}}(,\d{{3}})+|\d+)(\.\d*)?|\.\d+){_EXPONENT}", re.A),
    "comma": re.compile(rf"[-+]?(([1-9]\d{{0,2}}(\.\d{{3}})+|\d+)(,\d*)?|,\d+){_EXPONENT}", re.A),
}
_CODES = "USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|SGD|HKD"
_CURRENCY = rf"[A-Z]{{0,2}}\$|[£¥₹€₩₪₺₽₴₱฿]|{_CODES}|(?:kr|Fr|Rs)\.?|zł|Kč|Ft"
# The accounting format shows 0 as a dash, and some countries end a whole amount with one.
_MONEY = re.compile(
    rf"(?P<sign>[-+]?)(?P<before>{_CURRENCY})?\s*(?P<amount>.*?)"
    rf"(?P<whole>[.,][-\u2013]{{1,2}})?\s*(?P<after>{_CURRENCY})?"
)
_WITH_POINT = ("$", "US$", "£", "¥", "₹")
"""Where these stand before an amount, the decimal mark is a point."""
_SYMBOLS = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹"}
_WHOLE_FLOAT = re.compile(r"(-?(?:0|[1-9]\d*))\.0+", re.ASCII)
_SCIENTIFIC = re.compile(r"-?\d(?:\.(\d+)[eE]|[eE](?=\+\d\d))\+(\d{1,3})", re.ASCII)
# R writes a round number this way where that is shorter, and loses no digit in doing so.
_ROUND = re.compile(r"-?[1-9](\.\d{1,3})?e\+(0[5-9]|1[0-4])", re.ASCII)
_FIRST_INEXACT_FLOAT = 2**53


def is_unlimited(text: str) -> bool:
    return text.lower() in fields.UNLIMITED_WORDS


def whole_id(text: str) -> str:
    """Spell `7.0`, `7.00e+00` and `1e+05` as whole numbers. Other ids are returned unchanged.

    It raises ValueError if the spelling has lost digits, since two ids might then have become one.
    """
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


def _without_currency(text: str) -> tuple[str, str]:
    """A cell's number, and its currency if it has one."""
    match = _MONEY.fullmatch(text) if len(text) < 100 else None
    if match is None or (match["before"] and match["after"]):
        return text, ""
    amount, currency = match["amount"], match["before"] or match["after"] or ""
    if currency and match["sign"] + amount in DASHES:
        return "0", currency
    decimals = match["whole"][0] + "00" if match["whole"] else ""
    return match["sign"] + amount + decimals, currency


def _readings(text: str) -> dict[DecimalMark, Decimal]:
    text = _GROUP_SPACE.sub("", text)
    plain = {"point": text.replace(",", ""), "comma": text.replace(".", "").replace(",", ".")}
    return {mark: Decimal(plain[mark]) for mark, form in _SPELLINGS.items() if form.fullmatch(text)}


class Numbers:
    """Reads one table's numbers and amounts of money.

    `1,250` and `1.250` can each be read in two ways. The decimal mark comes from `--decimal`, or
    else from samples such as `2,5` that have only one reading, or else from the currency. If none
    of those settles it, a likely reading is taken and `on_guess` is told, or ValueError is raised.
    """

    def __init__(
        self,
        mark: DecimalMark | None,
        delimiter: str,
        samples: Iterable[str],
        on_guess: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._mark = mark
        self._commas_are_usual = delimiter == ";"
        self._on_guess = on_guess
        self._currency = ""
        amounts = [_without_currency(text) for text in samples]
        self._has_hundreds = any(unit and re.fullmatch(r"\d{3}", n) for n, unit in amounts)
        if mark is None:
            readings = (_readings(amount) for amount, _ in amounts)
            shown = {next(iter(found)) for found in readings if len(found) == 1}
            self._mark = shown.pop() if len(shown) == 1 else None

    def read(self, text: str) -> Decimal:
        if text.isascii() and text.isdigit():
            return Decimal(text)
        amount, currency = (
            (text, "") if text[:1].isdigit() and text[-1].isdigit() else _without_currency(text)
        )
        readings = _readings(amount)
        if not readings:
            raise ValueError(f"{quoted(text)} is not a number")
        if currency:
            self._check_currency(text, _SYMBOLS.get(currency, currency))
        if self._mark is not None:
            if self._mark not in readings:
                raise ValueError(
                    f"{quoted(text)} is not a number with a decimal {self._mark}; see --decimal"
                )
            return readings[self._mark]
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        return self._guess(text, currency, readings)

    def _check_currency(self, text: str, currency: str) -> None:
        self._currency = self._currency or currency
        if currency != self._currency:
            raise ValueError(
                f"{quoted(text)} is in another currency than the {self._currency} above it; "
                "give all amounts in one"
            )

    def _guess(self, text: str, currency: str, readings: dict[DecimalMark, Decimal]) -> Decimal:
        mark: DecimalMark
        has_point_symbol = currency in _WITH_POINT and text.lstrip("+-").startswith(currency)
        if has_point_symbol and "," in text and not self._commas_are_usual:
            return readings["point"]
        if currency and self._has_hundreds:
            # Beside amounts such as `980 €`, three digits after a mark are thousands.
            mark = "point" if "," in text else "comma"
        elif "," in text or self._commas_are_usual or (currency and not has_point_symbol):
            raise ValueError(
                f"{quoted(text)} is {readings['point']} with --decimal point "
                f"and {readings['comma']} with --decimal comma; give one of them"
            )
        else:
            mark = "point"
        other: DecimalMark = "comma" if mark == "point" else "point"
        self._on_guess(
            f"{quoted(text)} is read as {float(readings[mark]):g}; "
            f"with --decimal {other} it is {float(readings[other]):g}"
        )
        return readings[mark]
