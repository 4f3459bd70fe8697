"""GML.

NetworkX refuses the parallel edges of many published topologies and splits `1e-05` in two, and
igraph refuses ids that are text. So the few rules of the format are followed here.
"""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from streamcover.files.formats.attributed.network import Attributes, Link, Network, Node
from streamcover.files.report import Report
from streamcover.files.source.lines import Lines
from streamcover.text import quoted

_TOKEN = re.compile(r'#.*|"(?:[^"\\]|\\"(?![ \t]*(?:\n|\]|$))|\\)*"|[\[\]"]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d]\S*")
_ENTITY = re.compile(r"&#?\w+;")


class _Block(NamedTuple):
    key: str
    line: int
    values: Attributes


def read_gml(lines: Lines, report: Report) -> Network:
    network, graphs = Network(by_label=True), []
    for path, (_, line, values) in _blocks(lines, report):
        if path == ("graph",):
            graphs.append(values)
        elif path == ("graph", "node"):
            network.nodes.append(Node(line, values.get("id", ""), values))
        elif path == ("graph", "edge"):
            ends = (values.get("source", ""), values.get("target", ""))
            network.links.append(Link(line, ends, False, values))
    if len(graphs) != 1:
        message = f"GML is read if it holds one `graph [ ... ]`, and this has {len(graphs)}"
        raise report.error(None, message)
    if graphs[0].get("directed") == "1":
        network.links = [link._replace(directed=True) for link in network.links]
    return network


def _blocks(lines: Lines, report: Report) -> Iterator[tuple[tuple[str, ...], _Block]]:
    """Each list of the first two levels as it closes, with the keys that lead to it."""
    stack, tokens = [_Block("", 0, {})], _tokens(lines)
    for line, key in tokens:
        if key == "]" and len(stack) > 1:
            if len(stack) <= 3:
                yield tuple(block.key for block in stack[1:]), stack[-1]
            stack.pop()
            continue
        _, value = next(tokens, (line, "]"))
        if not _KEY.fullmatch(key) or value in ("]", '"'):
            raise report.error(line, f"bad GML: expected a key and its value at {quoted(key)}")
        if value == "[":
            stack.append(_Block(key.lower(), line, {}))
        else:
            values, text = stack[-1].values, _unquoted(value)
            # NetworkX writes a list by repeating its key.
            values[key] = f"{values[key]} | {text}" if key in values else text
    if len(stack) > 1:
        raise report.error(stack[-1].line, "this list is not closed; the file may be cut short")


def _tokens(lines: Lines) -> Iterator[tuple[int, str]]:
    numbered = list(lines)
    line, at = numbered[0][0] if numbered else 1, 0
    text = "\n".join(part for _, part in numbered)
    del numbered
    for token in _TOKEN.finditer(text):
        line, at = line + text.count("\n", at, token.start()), token.start()
        if token[0][0] != "#":
            yield line, token[0]


def _unquoted(value: str) -> str:
    if value[0] != '"':
        return value
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), value[1:-1].replace('\\"', '"'))
