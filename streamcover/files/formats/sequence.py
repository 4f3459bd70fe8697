"""DynGraphLab's sequences: `# VERTICES UPDATES`, then `1 U V` to insert and `0 U V` to delete."""

import re
from itertools import chain

from streamcover.files.events import Events
from streamcover.files.formats.numbered import NumberedGraph, word_rows
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.source.lines import Line, Lines

_HEADER = re.compile(r"\s*#\s*(\d{1,18})\s+(\d{1,18})\s*", re.ASCII)
_UPDATE = re.compile(r"\s*[01]\s+\d+\s+\d+\s*", re.ASCII)


def fits_sequence(filled: list[Line]) -> bool:
    updates = [text for _, text in filled[1:]]
    if not _HEADER.fullmatch(filled[0][1]) or not all(map(_UPDATE.fullmatch, updates)):
        return False
    return bool(updates) and updates[0].split()[0] == "1"


def read_sequence(lines: Lines, options: FileOptions, report: Report) -> Events:
    first = next((line for line in lines if line[1].strip()), (1, ""))
    header = _HEADER.fullmatch(first[1])
    graph, found = NumberedGraph(options, report), 0
    for line, words in word_rows(chain([first], lines), "#%"):
        if len(words) not in (3, 4) or words[0] not in ("0", "1"):
            message = (
                "expected `1 U V` or `0 U V`; if this is not a sequence of updates, give --format"
            )
            raise report.error(line, message)
        found += 1
        u, v = graph.count(line, words[1]), graph.count(line, words[2])
        if words[0] == "1":
            yield line, graph.edge(line, u, v, words[3] if words[3:] else None)
        else:
            yield line, {"op": "delete", "u": str(u), "v": str(v)}
    # Only too few updates are an error. Some published files have more than they state, because
    # deletions were added later.
    if header and found < int(header[2]):
        raise graph.count_mismatch(first[0], int(header[2]), found, "updates")
