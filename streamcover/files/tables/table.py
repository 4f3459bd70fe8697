"""What every table has, whether it was saved as text or as cells."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

from streamcover.files.options import SPACE, FileOptions
from streamcover.files.report import Report
from streamcover.files.tables.cells import usual_width
from streamcover.files.tables.values import Numbers
from streamcover.layouts.cells import Cells, Row, is_number
from streamcover.layouts.names import TERM_NAMES, columns_named, key_of
from streamcover.text import quoted


class Table(ABC):
    """A table whose header has been found, and whose rows have yet to be read.

    `sample` has the first rows of data. `names` is the header, and is empty if there is none.
    `line` is where the table starts. Only a table that was saved as text has a `delimiter`, the
    `comments` above it, and its first rows as `text`.
    """

    def __init__(self, options: FileOptions, report: Report) -> None:
        self.report = report
        self.comments: list[str] = []
        self.delimiter = self.text = ""
        self._options = options

    def _settle(self, data: list[Row], header: Row | None) -> None:
        self.sample = [cells for _, cells in data]
        self.names: Cells = header[1] if header else []
        self.width = len(self.names) or usual_width(self.sample)
        self.line = header[0] if header else data[0][0] if data else 1

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """The rows of data, from the first. They can be read once."""

    def column(
        self, role: str, chosen: str | None, known: Sequence[str] = (), flag: str = ""
    ) -> int | None:
        """The place of the column that `--ROLE-column` has `chosen`, or else has a `known` name."""
        keys, flag = [key_of(name) for name in self.names], flag or f"--{role}-column"
        if chosen is None:
            found = columns_named(self.names, known)
        elif chosen.lower() == "none":
            return None
        elif chosen.isascii() and chosen.isdigit() and 1 <= int(chosen[:9]) <= self.width:
            return int(chosen) - 1
        else:
            found = [i for i, name in enumerate(self.names) if name == chosen.strip()]
            found = found or [i for i, key in enumerate(keys) if key == key_of(chosen)]
            if not found:
                raise self.report.error(self.line, self._no_such_column(flag, chosen))
        if len(found) > 1:
            message = f"several columns are named {quoted(self.names[found[0]])}"
            raise self.report.error(self.line, f"{message}; give {flag} a number")
        return found[0] if found else None

    def is_ragged(self, cells: Cells) -> bool:
        """Whether the row's cells may have shifted: it is too long, or too short between spaces."""
        return len(cells) > self.width or (len(cells) < self.width and self.delimiter == SPACE)

    def label(self, column: int) -> str:
        name = self.names[column] if column < len(self.names) else ""
        return f"column {column + 1}" + (f" ({quoted(name, 30)})" if name else "")

    def values(self, column: int | None) -> list[str]:
        """The sample's cells in one column, less the empty ones."""
        if column is None:
            return []
        return [cells[column] for cells in self.sample if column < len(cells) and cells[column]]

    def numbers(self, *columns: int | None) -> Numbers:
        samples = chain.from_iterable(map(self.values, columns))
        on_guess = partial(self.report.note, "decimal", None)
        return Numbers(self._options.decimal, self.delimiter, samples, on_guess)

    def check_quotes(self) -> None:
        """Refuse rows that are each one cell, as when a spreadsheet did not split a file."""
        lines = [self.names, *self.sample] if self.names else self.sample
        if lines and all(len(cells) == 1 and re.search("[,;|\t]", cells[0]) for cells in lines):
            message = "each row is one cell that holds all its columns; "
            message += "remove the quotes around the lines, or split the sheet's text into columns"
            raise self.report.error(self.line, message)

    def _check_after_gap(self, line: int, cells: Cells) -> None:
        """Refuse the header of a second table, such as one of prices, after an empty row."""
        terms = {key_of(cell) for cell in cells[1:]} & TERM_NAMES
        if terms and not any(map(is_number, cells)) and not self._options.literal_ids:
            message = "this looks like the header of a second table; give each table its own file "
            raise self.report.error(line, message + "or sheet, and the costs to --vertex-table")

    def _no_such_column(self, flag: str, chosen: str) -> str:
        names = ", ".join(quoted(name, 30) for name in self.names[:20])
        have = f"the columns are {names}" if names else f"there are {self.width}, with no header"
        return f"{flag} {quoted(chosen)} is not a column; {have}"
