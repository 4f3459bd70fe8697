"""Parses XML into a tree of elements that know their lines.

Entities are refused, because they can make a small file expand without limit.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from xml.parsers import expat

from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.source.chunks import Chunks

_DECLARES_WIDE = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']utf-?(16|32)""", re.IGNORECASE)


@dataclass(slots=True)
class Element:
    """An XML element. Its `tag` is without the prefix of its namespace."""

    tag: str
    line: int
    attributes: dict[str, str]
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def get(self, name: str, default: str = "") -> str:
        return self.attributes.get(name, default)

    def each(self, tag: str) -> Iterator["Element"]:
        return (child for child in self.children if child.tag == tag)

    def below(self, *tags: str) -> Iterator["Element"]:
        """The elements with one of these tags, at any depth, in the file's order."""
        pending = self.children[::-1]
        while pending:
            element = pending.pop()
            pending += element.children[::-1]
            if element.tag in tags:
                yield element


def parse_xml(chunks: Chunks, options: FileOptions, report: Report) -> Element:
    start = next(chunks, b"").lstrip()
    # If a byte-order mark or --encoding named an encoding, the text is UTF-8 by now, whatever its
    # declaration says.
    transcoded = options.encoding is not None or _DECLARES_WIDE.match(start)
    parser = expat.ParserCreate("utf-8" if transcoded else None)
    parser.buffer_text = True
    parser.specified_attributes = True
    stack = [Element("", 0, {})]
    texts: list[list[str]] = [[]]

    def begin(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], parser.CurrentLineNumber, attributes)
        stack[-1].children.append(element)
        stack.append(element)
        texts.append([])

    def end(_tag: str) -> None:
        stack.pop().text = "".join(texts.pop()).strip()

    def refuse(*_: object) -> None:
        message = "XML entities are not read, since they can expand without limit; write them out"
        raise report.error(parser.CurrentLineNumber, message)

    parser.StartElementHandler, parser.EndElementHandler = begin, end
    parser.CharacterDataHandler = lambda text: texts[-1].append(text)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        for chunk in chain([start], chunks):
            parser.Parse(chunk, False)
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        if stack[0].children and stack[0].children[0].tag not in ("graphml", "gexf"):
            return stack[0].children[0]
        message = f"bad XML: {expat.ErrorString(error.code)}"
        raise report.error(error.lineno, f"{message}; the file may be cut short") from None
    except (ValueError, LookupError):
        raise report.error(1, "name the XML's encoding with --encoding") from None
    return stack[0].children[0]
