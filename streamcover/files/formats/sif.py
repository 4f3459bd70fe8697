"""Cytoscape's SIF: a vertex, a kind of relation, and the vertices that it has it with."""

from streamcover.files.events import Events, insertion
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.tables.grid import Source
from streamcover.files.tables.lists import id_lists


def read_sif(source: Source, options: FileOptions, report: Report) -> Events:
    for line, cells in id_lists(source, options, report, delimiters="\t", no_id=1):
        if len(cells) == 2:
            message = "expected `SOURCE RELATION TARGET...`; if this is not SIF, give --format"
            raise report.error(line, message)
        for target in cells[2:]:
            yield line, insertion((cells[0], target))
