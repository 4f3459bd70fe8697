"""One sheet of an xlsx workbook, by openpyxl."""

import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

from streamcover.files.extras import import_extra
from streamcover.files.report import FileError, Report
from streamcover.files.source.chunks import check_size
from streamcover.files.source.containers import ZIP
from streamcover.files.tables.grid import Grid, cells_of
from streamcover.files.tables.header import MAX_TITLE_ROWS
from streamcover.layouts.cells import Row
from streamcover.layouts.names import TERM_NAMES, key_of
from streamcover.text import quoted, some

_OTHER_ARCHIVES = {
    "content.xml": "an OpenDocument file; save the sheet as xlsx or CSV",
    "xl/workbook.bin": "a binary workbook; save the sheet as xlsx or CSV",
    ".npy": "an archive of NumPy arrays, which is not read; export the edges as CSV",
}
_FIRST_ROUNDED = 10**15


class SheetChoice(NamedTuple):
    """Which sheet of a workbook to read.

    `chosen` is what the user gave to `flag`. Without that, a sheet with a `usual` name is
    preferred.
    """

    chosen: str | None
    flag: str
    usual: Collection[str]
    hint: bool = False
    """Whether to say so if another sheet has costs or capacities."""


def read_workbook(data: bytes, sheet: SheetChoice, limit: int, report: Report) -> Grid:
    return Grid(_guarded(_rows(data, sheet, limit, report), report))


def _guarded(rows: Iterator[Row], report: Report) -> Iterator[Row]:
    """Turn any error of openpyxl's into a FileError, and hide its warnings."""
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        yield from rows
    except FileError:
        raise
    except Exception as error:
        cause = quoted(str(error.__cause__ or error), 120)
        raise report.error(None, f"the workbook or zip archive cannot be read: {cause}") from None


def _rows(data: bytes, sheet: SheetChoice, limit: int, report: Report) -> Iterator[Row]:
    _check_archive(data, limit, report)
    import_extra("defusedxml", "a workbook", report)
    load = import_extra("openpyxl", "a workbook", report).load_workbook
    sheets = load(io.BytesIO(data), read_only=True, keep_links=False).worksheets
    place = _choose(sheets, sheet, report)
    for other in sheets if sheet.hint else ():
        if other is not sheets[place] and _has_terms(other):
            message = f"the sheet {quoted(other.title)} has costs or capacities, which are not "
            message += "read; give this file to --vertex-table too, and that name to --vertex-sheet"
            report.note("vertex sheet", None, message)

    @cache
    def results() -> Iterator[tuple[int, Any]]:
        """Read the sheet again, for the results of its formulas.

        openpyxl gives either formulas or results, and both are needed to see a missing result.
        """
        book = load(io.BytesIO(data), read_only=True, keep_links=False, data_only=True)
        return _numbered(book.worksheets[place])

    for line, cells in _numbered(sheets[place]):
        if formulas := [i for i, cell in enumerate(cells) if cell.data_type == "f"]:
            cells = next(row for number, row in results() if number == line)
            if any(cells[i].value is None and cells[i].data_type == "n" for i in formulas):
                message = "a formula has no stored result; open the workbook, and save it again"
                raise report.error(line, message)
        yield line, cells_of(_as_stored(cell.value) for cell in cells)


def _as_stored(value: object) -> object:
    """Make a float of a number that may have been rounded, so that it is refused as an id."""
    return float(value) if isinstance(value, int) and abs(value) >= _FIRST_ROUNDED else value


def _numbered(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some programs state a size that would cut rows off.
    return enumerate(sheet.iter_rows(), 1)


def _check_archive(data: bytes, limit: int, report: Report) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    names = [member.filename for member in members]
    for ending, kind in _OTHER_ARCHIVES.items():
        if any(name.endswith(ending) for name in names):
            raise report.error(None, f"it is {kind}")
    if not any(name.startswith("xl/") for name in names):
        raise report.error(None, f"it is {ZIP}")
    # zipfile never unpacks more than the size that a member states.
    check_size(sum(member.file_size for member in members), limit, report)


def _choose(sheets: list[Any], wanted: SheetChoice, report: Report) -> int:
    titles = [sheet.title for sheet in sheets]
    listed = some([quoted(title) for title in titles], 20)
    if wanted.chosen is not None:
        for keys in ([t.casefold() for t in titles], [str(i + 1) for i in range(len(titles))]):
            if wanted.chosen.casefold() in keys:
                return keys.index(wanted.chosen.casefold())
        message = f"{wanted.flag} {quoted(wanted.chosen)} is not a sheet; there are {listed}"
        raise report.error(None, message)
    widths = [_width(sheet) for sheet in sheets]
    if sum(map(bool, widths)) < 2:
        return widths.index(max(widths))
    tables = [place for place, width in enumerate(widths) if width > 1]
    usual = [place for place in tables if key_of(titles[place]) in wanted.usual] or tables
    if len(usual) > 1:
        # A vertex table has costs or capacities, and a graph seldom does.
        of_vertices = wanted.flag != "--sheet"
        usual = [place for place in usual if _has_terms(sheets[place]) == of_vertices]
    if len(usual) != 1:
        raise report.error(None, f"it has the sheets {listed}; choose one with {wanted.flag}")
    message = f"of the sheets {listed}, {quoted(titles[usual[0]])} is read; see {wanted.flag}"
    report.note("sheet", None, message)
    return usual[0]


def _has_terms(sheet: Any) -> bool:
    top = (cell.value for _, cells in islice(_numbered(sheet), MAX_TITLE_ROWS) for cell in cells)
    return any(isinstance(value, str) and key_of(value) in TERM_NAMES for value in top)


def _width(sheet: Any) -> int:
    """Return 0 for an empty sheet, 1 for one with only single cells, and 2 for a table."""
    width = 0
    for _, cells in _numbered(sheet):
        width = max(width, sum(cell.value is not None for cell in cells))
        if width > 1:
            return 2
    return width
