"""Chooses the reader for an XML file by its root element."""

from streamcover.files.formats.attributed.gexf import read_gexf
from streamcover.files.formats.attributed.graphml import read_graphml
from streamcover.files.formats.attributed.network import Network
from streamcover.files.formats.attributed.xml_tree import parse_xml
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.source.chunks import Chunks
from streamcover.text import quoted

_READERS = {"graphml": read_graphml, "gexf": read_gexf}
_OTHERS = {
    "html": "a web page",
    "table": "an HTML table",
    "svg": "an SVG drawing",
    "gxl": "GXL",
    "graph": "XGMML",
}


def read_xml_graph(chunks: Chunks, options: FileOptions, report: Report) -> Network:
    root = parse_xml(chunks, options, report)
    if root.tag not in _READERS:
        kind = _OTHERS.get(root.tag.lower(), f"XML with the root {quoted(root.tag)}")
        raise report.error(None, f"this is {kind}, which is not read; export GraphML or GEXF")
    graphs = list(root.each("graph"))
    if len(graphs) != 1:
        raise report.error(None, f"it holds {len(graphs)} graphs; give each a file of its own")
    return _READERS[root.tag](root, graphs[0], report)
