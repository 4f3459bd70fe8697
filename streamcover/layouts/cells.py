"""What one cell says: a number, a yes or a no, a missing value, or the label of a total."""

import re

Cells = list[str]
Row = tuple[int, Cells]
"""A row's line number or position, and its cells.

The cells have no spaces around them, and empty ones at the end may be missing.
"""

SPREADSHEET_ERRORS = frozenset({"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NULL!", "#NUM!"})
NULLS = frozenset(
    {"NA", "N/A", "n/a", "<NA>", "NULL", "null", "(null)", "\\N", "NaN", "nan", "NaT"}
)
"""The words that programs write for an empty cell."""
DASHES = frozenset({"-", "--", "\u2013", "\u2014"})
CHECK_MARKS = frozenset("✓✔☑✅√🗸")
CROSSES = frozenset("xX\xd7✗✘✕✖☒")
"""A cross is a tick, unless the same table has check marks."""

_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,\xa0\u202f]*([eE][-+]?\d+)?", re.ASCII)
_YES = "1 true t yes y ok ja j wahr waar oui vrai si sí sì sim tak verdadero vero + * • ● ■"
_NO = "0 false f no n nein nee nej falsch onwaar non faux não nie falso none . ☐ ❌"
_TICKS = {
    **dict.fromkeys((*_YES.split(), *CHECK_MARKS, *CROSSES), True),
    **dict.fromkeys(("", *_NO.split(), *DASHES, *map(str.lower, NULLS)), False),
}
_TOTAL = re.compile(
    r"((grand|sub|row|column)[ -]?)?(totals?|sum)|totale|totaal|summe|gesamt(summe|ergebnis)?|∑|Σ",
    re.IGNORECASE,
)


def is_number(text: str) -> bool:
    return _NUMERIC.fullmatch(text) is not None


def value_of(cell: str) -> float | str:
    """Return the cell's number if it has one, so that `7` equals `7.0`, and else its text."""
    try:
        return float(cell.replace(",", ".")) if is_number(cell) else cell
    except ValueError:
        return cell


def bare_mark(cell: str) -> str:
    """The cell without the invisible character that asks for an emoji."""
    return cell.removesuffix("\ufe0f")


def tick_of(cell: str) -> bool | None:
    """True for a tick such as `x`, `yes` or 1, False for a blank, `no` or 0, and otherwise None."""
    tick = _TICKS.get(bare_mark(cell).lower())
    if tick is None and (value := value_of(cell)) in (0, 1):
        return value == 1
    return tick


def names_total(cell: str) -> bool:
    return _TOTAL.fullmatch(cell.rstrip(": ")) is not None
