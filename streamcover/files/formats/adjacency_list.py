"""Adjacency lists: a vertex, then its neighbours."""

from streamcover.files.events import Events, insertion
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.tables.grid import Source
from streamcover.files.tables.lists import id_lists


def read_adjacency_list(source: Source, options: FileOptions, report: Report) -> Events:
    for line, (vertex, *neighbours) in id_lists(source, "adjlist", options, report):
        for neighbour in neighbours:
            yield line, insertion((vertex, neighbour))
