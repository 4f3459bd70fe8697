"""Reads a graph file of any format as the JSON events that a Kafka topic would carry.

`solve`, `replay` and `send` all call `open_records`, so the rest of the program knows only events.
A file passes through these stages, as its bytes arrive wherever the format allows that:

1. `source/` opens it, decompresses it, and turns it into UTF-8 lines.
2. `reading.py` chooses the format, with the help of `formats/detect.py`.
3. For a table, `tables/` finds the delimiter and the header, and gives rows of cells.
4. A reader in `formats/` makes the events. It asks `streamcover.layouts` what the columns mean.
5. `records.py` adds the events of a vertex table, if there is one, and encodes them all.

Much has to be guessed, because people's files seldom say what they are, and a wrong guess gives a
plausible cover of the wrong graph. So the readers follow one rule. A safe guess is made silently. A
likely one is made with a *note*, which names the flag that overrules it. If a file could as well
mean something else, reading stops with a `FileError`, which names the flag that settles it.
"""

from streamcover.files.options import FileOptions
from streamcover.files.records import FileRecord, open_records
from streamcover.files.report import FileError

__all__ = ["FileError", "FileOptions", "FileRecord", "open_records"]
