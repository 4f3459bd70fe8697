"""One set on each line: an edge with any number of endpoints."""

from streamcover.files.events import Events, insertion
from streamcover.files.formats.parallel import Repeats
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.tables.grid import Source
from streamcover.files.tables.lists import id_lists


def read_sets(source: Source, options: FileOptions, report: Report) -> Events:
    repeats = Repeats(options, report)
    for line, members in id_lists(source, "sets", options, report):
        yield line, repeats.settled(line, members, insertion(members))
