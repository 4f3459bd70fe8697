"""Recognises text formats that have no reader, so that they are not misread as edge lists."""

import re

from streamcover.files.report import Report
from streamcover.files.source.lines import Line

# A name, the usual endings of a file's name, and how the text starts.
_FORMATS = (
    ("Trivial Graph Format", (".tgf",), r"([0-9]+ [^\W\d][^\n]*\n)+#\n[0-9]+ [0-9]"),
    ("UCINET DL", (".dl",), r"dl\b[\s,]*n\w?\s*="),
    ("GDF", (".gdf",), "nodedef>"),
    ("LEDA", (".gw", ".lgr"), r"(#[^\n]*\n)*LEDA\.GRAPH"),
    ("Tulip", (".tlp",), r"\(tlp\b"),
    ("VNA", (".vna",), r"\*(node|tie) (data|properties)"),
    ("graph6 or sparse6", (".g6", ".s6", ".d6"), ">>(di)?(graph|sparse)6<<"),
    ("Large Graph Layout", (".lgl",), r"(# \S+\n([^#\s]+\n)+){3}|(# \S+\n(\S+ \d+\.\d+\n)+){3}"),
    ("Mermaid", (".mmd",), r"(graph|flowchart) (TD|TB|BT|LR|RL);?\n"),
    ("Turtle", (".ttl",), r"@(prefix|base) "),
    ("YAML", (".yaml", ".yml"), r"%YAML|(---\n)?\w+:\n *- "),
    ("SteinLib", (".stp",), "33D32945 STP"),
    ("TSPLIB", (".tsp",), r"NAME ?:[^\n]*\n(COMMENT|TYPE) ?:"),
)
_TIMED_SETS = re.compile(r"#( \d+){4}\n0 \d+ \d")
_LINES = 200


def refuse_unread(filled: list[Line], suffix: str, report: Report) -> None:
    start = "".join(f"{text.strip()[:200]}\n" for _, text in filled[:_LINES])
    for name, suffixes, pattern in _FORMATS:
        if suffix in suffixes or re.match(pattern, start, re.IGNORECASE):
            message = f"this is {name}, which is not read; export an edge list or GraphML"
            raise report.error(None, f"{message}, or give --format if it is something else")
    if suffix == ".hgr" and _TIMED_SETS.match(start):
        message = "this is a sequence of set cover updates, which is not read; write it as events"
        raise report.error(None, message)
