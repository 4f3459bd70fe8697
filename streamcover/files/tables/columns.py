"""Describes a column by its first cells, for the guesses about what it holds."""

import re
from functools import cached_property
from itertools import pairwise

from streamcover.layouts.cells import Cells, is_number, tick_of, value_of

_DATE_OR_CLOCK = re.compile(
    r"\d{4}-\d\d-\d\d([T ]\d|$)|\d\d?[./]\d\d?[./]\d{4}( |$)|\d\d?:\d\d(:\d\d)?$"
)
_SERIAL = re.compile(r"(\D+)([0-9]{1,18})")
_EPOCH_UNITS = (1, 1e3, 1e6, 1e9)
_FEW = 5


class ColumnSample:
    """The values that some rows have in one column. Numbers are floats, and other cells text."""

    def __init__(self, rows: list[Cells], place: int) -> None:
        self.place = place
        self.values = [value_of(cells[place]) if place < len(cells) else "" for cells in rows]
        self.distinct = set(self.values) - {""}
        self.numbers = [value for value in self.values if isinstance(value, float)]
        self.is_numeric = bool(self.numbers) and all(isinstance(v, float) for v in self.distinct)
        self.is_whole = self.is_numeric and all(number.is_integer() for number in self.numbers)
        self.is_text = bool(self.distinct) and not self.is_numeric
        self.is_unique = len(self.distinct) == len(self.values)

    def shared(self, other: "ColumnSample") -> int:
        return len(self.distinct & other.distinct)

    def likeness(self, other: "ColumnSample") -> float:
        """The share of the two columns' distinct values that are in both."""
        return self.shared(other) / max(len(self.distinct | other.distinct), 1)

    @property
    def has_few_values(self) -> bool:
        return len(self.distinct) <= _FEW and len(self.values) >= max(4, 3 * len(self.distinct))

    @cached_property
    def rises(self) -> bool:
        return self.is_whole and self.is_unique and all(a < b for a, b in pairwise(self.numbers))

    @property
    def counts(self) -> bool:
        """Whether the numbers go up by exactly one from each row to the next."""
        return self.rises and self.numbers[-1] - self.numbers[0] == len(self.numbers) - 1

    @property
    def numbers_rows(self) -> bool:
        return self.counts and self.numbers[0] in (0, 1)

    @cached_property
    def is_serial(self) -> bool:
        """Whether the rows are named in turn, as by `e1`, `e2` and `e3`."""
        found = [_SERIAL.fullmatch(str(value)) for value in self.values] if self.is_text else []
        parts = [(match[1], int(match[2]) - row) for row, match in enumerate(found) if match]
        return len(parts) == len(found) > 3 and len(set(parts)) == 1

    def follows(self, other: "ColumnSample") -> bool:
        """Whether this column is `other` plus a constant, as on a path.

        The last row is not compared, because on a ring it leads back to the start.
        """
        if not (self.is_whole and other.is_whole):
            return False
        steps = {a - b for a, b in zip(self.numbers[:-1], other.numbers, strict=False)}
        return len(steps) == 1 and steps != {0}

    @cached_property
    def has_dates(self) -> bool:
        return self.is_text and all(_DATE_OR_CLOCK.match(str(value)) for value in self.distinct)

    @cached_property
    def has_times(self) -> bool:
        """Whether the column has dates, or numbers since 1970 that fall in about 1995 to 2036."""
        if not self.is_numeric:
            return self.has_dates
        low, high = min(self.numbers), max(self.numbers)
        return any(0.8e9 * unit <= low <= high <= 2.1e9 * unit for unit in _EPOCH_UNITS)


def is_matrix_cell(cell: str) -> bool:
    return is_number(cell) or is_binary(cell) or cell.lower() == "inf"


def is_zero(cell: str) -> bool:
    return cell == "0" or tick_of(cell) is False


def is_binary(cell: str) -> bool:
    return tick_of(cell) is not None
