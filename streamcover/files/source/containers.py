"""Tells files that are not text by their first bytes."""

import re
from itertools import chain
from typing import Literal

from streamcover.files.report import Report
from streamcover.files.source.chunks import Chunks, split_start

Container = Literal["xlsx", "parquet", "feather"]

ZIP = "a zip archive; unpack it and name the graph file"

_READ: dict[bytes, Container] = {
    rb"PK\x03\x04": "xlsx",
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"ARROW1\0\0|\xff{4}..\0\0": "feather",
}
_AS_CSV = "which is not read; export the edges as CSV"
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted workbook; save the sheet as xlsx or CSV",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it in through `zstd -dc`",
    rb"\x04\x22\x4d\x18": "compressed with LZ4; pipe it in through `lz4 -dc`",
    rb".{257}ustar(\x00|  \x00)": "a tar archive; unpack it and name the graph file",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive; unpack it and name the graph file",
    rb"\x80[\x02-\x05]": f"a Python pickle, {_AS_CSV}",
    rb"\x93NUMPY": f"a NumPy array, {_AS_CSV}",
    rb"\x89HDF": f"an HDF5 file, {_AS_CSV}",
    rb"MATLAB \d\.\d MAT": f"a MATLAB file, {_AS_CSV}",
    rb"SQLite format 3\0": f"an SQLite database, {_AS_CSV}",
    rb"(RDX\d\n)?X\n\0\0\0": f"R data, {_AS_CSV}",
    rb"FEA1\0": f"a file of Feather's first version, {_AS_CSV}",
    rb"ORC[\x00-\x08\x0b-\x1f]|ORC\n[\x00-\x1f]": f"an ORC file, {_AS_CSV}",
    rb"Obj\x01": f"an Avro file, {_AS_CSV}",
    rb"\xe2\x9b\xbe gt": f"a graph-tool file, {_AS_CSV}",
    rb"%PDF-\d": f"a PDF document, {_AS_CSV}",
}


def sniff_container(chunks: Chunks, report: Report) -> tuple[Container | None, Chunks]:
    """Return the kind of container, or None for text, and all the chunks from the start."""
    start, rest = split_start(chunks)
    for signature, kind in _NOT_READ.items():
        if re.match(signature, start, re.DOTALL):
            raise report.error(None, f"it is {kind}")
    found = (kind for signature, kind in _READ.items() if re.match(signature, start, re.DOTALL))
    return next(found, None), chain([start], rest)
