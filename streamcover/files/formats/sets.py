"""One set on each line: an edge with any number of endpoints."""

from streamcover.files.events import Events, insertion
from streamcover.files.formats.parallel import settle_repeats
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.tables.grid import Source
from streamcover.files.tables.lists import id_lists


def read_sets(source: Source, options: FileOptions, report: Report) -> Events:
    rows = id_lists(source, "sets", options, report)
    return settle_repeats(((line, insertion(members)) for line, members in rows), options, report)
