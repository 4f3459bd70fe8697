"""Rows of any length whose cells are all ids, as adjacency lists and lists of sets have."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Literal

from streamcover.files.options import SPACE, FileOptions
from streamcover.files.report import SHOWN_ROWS, Report
from streamcover.files.source.lines import HEAD_LINES, CodePage, Line, Lines, take_head
from streamcover.files.tables.cells import DECLARED_DELIMITER, split, trimmed
from streamcover.files.tables.grid import Grid, Source, filled_rows
from streamcover.files.tables.ids import Ids
from streamcover.files.tables.job_signs import check_lists
from streamcover.layouts.cells import Row
from streamcover.layouts.names import key_of

_HEADED = re.compile(r"\s*(\S.*?)\s*(?::|->)(?:\s+(.*)|$)")
_QUOTED = re.compile(r'"[^"]*"')
_NAME = re.compile(
    r"(source|target|node|vertex|neighbou?r|member|set|id|name|interaction)s?(id|\d)?"
)


def id_lists(
    source: Source, form: Literal["adjlist", "sets", "sif"], options: FileOptions, report: Report
) -> Iterator[Row]:
    """Yield each row's ids, split at the delimiter that most rows have, or else at white space.

    In SIF the only delimiter is a tab, and the second cell is a relation, which is not checked.
    """
    if isinstance(source, Grid):
        rows = filled_rows(source, options)
    else:
        rows = _text_rows(source, options, report, "\t" if form == "sif" else "\t,;|")
    head = list(islice((row for row in rows if row[1]), HEAD_LINES))
    if form != "sif":
        check_lists(head, options, report, are_sets=form == "sets")
    rows = ((line, [cell for cell in cells if cell]) for line, cells in chain(head, rows) if cells)
    first = list(islice(rows, bool(options.header), HEAD_LINES))
    if options.header is None and first and _names_columns(first):
        remedy = "Give --header if it names the columns, or --no-header if it is data."
        raise report.error_with_rows(
            first[0][0], "this may be a header", first[:SHOWN_ROWS], remedy
        )
    if not options.literal_ids:
        _check_single_cells(first, report)
    ids, no_id = Ids(report, first, literal=options.literal_ids), 1 if form == "sif" else None
    ids.check_first()
    for line, cells in chain(first, rows):
        yield line, [c if i == no_id else ids.read(line, c, "a cell") for i, c in enumerate(cells)]


def headed_rows(lines: Lines, options: FileOptions, report: Report) -> Source:
    """Split lines such as `welding: Ann, Bob` into two cells.

    Any other file is returned as it is.
    """
    head, _ = take_head(lines)
    filled = list(_uncommented(iter(head), options, report.muted()))
    heads = [match[1] for _, text in filled if (match := _HEADED.fullmatch(text))]
    is_headed = len(heads) == len(filled) > 0 and not re.search("[\t,;|]", "".join(heads))
    if options.delimiter or not is_headed:
        return chain(head, lines)
    rows = (
        (line[0], _parts(line, True, report))
        for line in _uncommented(chain(head, lines), options, report)
    )
    return Grid((line, trimmed([*heads, rest])) for line, (heads, rest) in rows)


def _check_single_cells(rows: list[Row], report: Report) -> None:
    lists = [line for line, cells in rows if re.search("[,;|]", cells[0])]
    if all(len(cells) == 1 for _, cells in rows) and 2 * len(lists) >= len(rows) > 1:
        remedy = "Remove the quotes around each list, or put a job before it and give --format "
        remedy += "jobs. If the ids are meant as they stand, give --literal-ids."
        raise report.error_with_rows(
            lists[0], "each row is one cell that holds a list", rows[:SHOWN_ROWS], remedy
        )


def _names_columns(rows: list[Row]) -> bool:
    below = {cell for _, cells in rows[1:] for cell in cells}
    cells = rows[0][1]
    return below.isdisjoint(cells) and any(_NAME.fullmatch(key_of(cell)) for cell in cells)


def _text_rows(lines: Lines, options: FileOptions, report: Report, choices: str) -> Iterator[Row]:
    lines = _uncommented(lines, options, report)
    head, _ = take_head(lines)
    if head and (declared := DECLARED_DELIMITER.fullmatch(head[0][1].strip(" "))):
        head, choices = head[1:], declared[1]
    headed = bool(head) and all(_HEADED.fullmatch(text) for _, text in head)
    lists = [_parts(line, headed, report)[1] for line in head]
    delimiter = options.delimiter or _delimiter(lists, choices)
    for line in chain(head, lines):
        heads, rest = _parts(line, headed, report)
        cells = heads + split(line[0], rest, delimiter, iter(()), report)
        if options.comments is None and any(cell.startswith(("#", "%")) for cell in cells):
            choice = "give --comments none if ids start so, or remove the comment"
            raise report.error(line[0], f"a cell starts with a comment mark; {choice}")
        yield line[0], cells


def _uncommented(lines: Lines, options: FileOptions, report: Report) -> Lines:
    marks = {None: "#%", "none": ""}.get(options.comments, options.comments or "")
    code_page = CodePage(report, guess=options.encoding is None)
    for line, text in lines:
        if text.strip() and text.lstrip()[0] not in marks:
            yield line, text if text.isascii() else code_page.decode(line, text)


def _parts(line: Line, headed: bool, report: Report) -> tuple[list[str], str]:
    """With `headed`, split a line into the id before its colon or arrow, and the rest."""
    if not headed:
        return [], line[1]
    if match := _HEADED.fullmatch(line[1]):
        return [match[1].strip('"')], match[2] or ""
    raise report.error(line[0], "this row lacks the colon or arrow that those above it have")


def _delimiter(texts: list[str], choices: str) -> str:
    bare = [_QUOTED.sub("_", text).strip() for text in texts]
    # In `Lee, Ann|Roe, Bob` the commas are inside names, as the space after each shows.
    tight = [d for d in choices if any(re.search(rf"{re.escape(d)}\S", text) for text in bare)]
    counts = {delimiter: sum(delimiter in text for text in bare) for delimiter in choices}
    common = [d for d in tight if 2 * counts[d] >= max(counts.values())]
    best = max(common or choices, key=lambda delimiter: (counts[delimiter], delimiter != ","))
    having = sum(best in text for text in bare)
    spaced = sum(best not in text and len(text.split()) > 1 for text in bare)
    return best if having and having >= spaced else SPACE
