"""Parquet and Feather files, by pyarrow."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from streamcover.files.extras import import_extra
from streamcover.files.report import Report
from streamcover.files.source.chunks import check_size
from streamcover.files.tables.grid import Grid, cells_of
from streamcover.layouts.cells import Row
from streamcover.text import quoted

_BATCH_ROWS = 1024
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
# In Feather, a buffer's unpacked length comes right before its frame of LZ4 or zstd. That lets the
# size be checked before anything is unpacked.
_FRAME = re.compile(rb"\x04\x22\x4d\x18|\x28\xb5\x2f\xfd")


def read_parquet(data: bytes, limit: int, report: Report) -> Grid:
    arrow = import_extra("pyarrow", "Parquet", report)
    with _faults(arrow, "Parquet", report):
        file = import_extra("pyarrow.parquet", "Parquet", report).ParquetFile(
            arrow.BufferReader(data)
        )
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_size(sum(group.total_byte_size for group in groups), limit, report)
        batches = file.iter_batches(_BATCH_ROWS, use_threads=False)
        return _grid(arrow, file.schema_arrow, batches, "Parquet", report)


def read_feather(data: bytes, limit: int, report: Report) -> Grid:
    arrow = import_extra("pyarrow", "Feather", report)
    starts = (frame.start() for frame in _FRAME.finditer(data) if frame.start() % 8 == 0)
    lengths = (data[start - 8 : start] for start in starts)
    unpacked = sum(int.from_bytes(length, "little") for length in lengths if not any(length[5:]))
    check_size(unpacked, limit, report)
    with _faults(arrow, "Feather", report):
        begin = arrow.ipc.open_file if data.startswith(b"ARROW1") else arrow.ipc.open_stream
        table = begin(arrow.BufferReader(data)).read_all()
        return _grid(arrow, table.schema, table.to_batches(_BATCH_ROWS), "Feather", report)


@contextmanager
def _faults(arrow: Any, form: str, report: Report) -> Iterator[None]:
    try:
        yield
    except (arrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise report.error(None, f"the {form} data is damaged: {quoted(str(error), 120)}") from None


def _grid(arrow: Any, schema: Any, batches: Any, form: str, report: Report) -> Grid:
    """Make a grid of Arrow's batches. pandas stores its index last, so it is moved to the front."""
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    order = sorted(range(len(schema.names)), key=lambda place: schema.names[place] not in index)
    names = [schema.names[place] for place in order]

    def rows() -> Iterator[Row]:
        line = 1
        with _faults(arrow, form, report):
            for batch in batches:
                columns = [_values(arrow, batch.column(place)) for place in order]
                yield from enumerate(map(cells_of, zip(*columns, strict=True)), line)
                line += batch.num_rows

    return Grid(rows(), ["" if _UNNAMED_INDEX.fullmatch(name) else name.strip() for name in names])


def _values(arrow: Any, column: Any) -> list[object]:
    """A column as Python values.

    Times are cut to microseconds, which is all that Python keeps. A 32-bit float goes through text,
    because widening it directly would add digits.
    """
    kind = column.type
    if arrow.types.is_timestamp(kind):
        column = column.cast(arrow.timestamp("us"), safe=False)
    elif arrow.types.is_float32(kind):
        column = column.cast(arrow.string()).cast(arrow.float64())
    elif arrow.types.is_integer(kind) or arrow.types.is_duration(kind):
        column = column.cast(arrow.string())
    values: list[object] = column.to_pylist()
    return values
