"""Cytoscape's SIF: each line has a vertex, a kind of relation, and the related vertices."""

from streamcover.files.events import Events, insertion
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.tables.grid import Source
from streamcover.files.tables.lists import id_lists
from streamcover.text import quoted

_PREPOSITIONS = ("with", "to", "of", "by", "on", "in", "from")


def read_sif(source: Source, options: FileOptions, report: Report) -> Events:
    for line, cells in id_lists(source, "sif", options, report):
        if len(cells) == 2:
            message = "expected `SOURCE RELATION TARGET...`; if this is not SIF, give --format"
            raise report.error(line, message)
        if cells[3:] and cells[2] in _PREPOSITIONS and not options.literal_ids:
            message = f"{quoted(cells[2])} would be read as a vertex. A relation of several words "
            message += "needs tabs between the columns; if it is a vertex, give --literal-ids"
            raise report.error(line, message)
        for target in cells[2:]:
            yield line, insertion((cells[0], target))
