"""Reads the rows of a junction table, and those of the jobs' own table.

Both tables come from the input topics, and a row's columns say which it is from. A row that has
`endpoint_column` gives its job one worker. Any other row is a job's own. junction.pyx joins them.
"""

from contextlib import suppress
from typing import Final

import orjson

from streamcover.engine.settings import UNIT
from streamcover.rows.change import KEEP, Identity, JobRow, RowChange, RowOp, RowShape
from streamcover.rows.columns import Columns, label
from streamcover.rows.envelope import Envelope
from streamcover.rows.history import History
from streamcover.rows.layout import JOBS_TABLE, JUNCTION_TABLE
from streamcover.rows.reader import RowReader, or_else
from streamcover.rows.store import RowStore
from streamcover.wire import fields
from streamcover.wire.reasons import Rejected
from streamcover.wire.settings import WireSettings

_UNAVAILABLE: Final = "Debezium left out a large value that has not changed"


def reader_for(
    settings: WireSettings, *, vertices: bool, store: RowStore | None = None
) -> RowReader:
    if settings.edge_column and not vertices:
        return JobReader(settings, store)
    return RowReader(settings, vertices=vertices, store=store)


class JobReader(RowReader):
    def __init__(self, settings: WireSettings, store: RowStore | None) -> None:
        super().__init__(settings, vertices=False, store=store)
        self._job, self._worker = settings.edge_column or "", settings.endpoint_column or ""
        self.end_columns = {"edge_column": self._job, "endpoint_column": self._worker}

    # Which row it is

    def _history(self, envelope: Envelope, key: Columns, topic: str) -> History:
        """Also decide which of the two tables the row is from, if the record shows that."""
        change, row = envelope.change, _row_of(envelope)
        if change.op != RowOp.TOMBSTONE:
            if self._worker in row.values or self._worker in key.values:
                change.job_row = JobRow.MEMBER
            elif change.op < RowOp.DELETE or any(map(_is_data, row.values.keys() - key.values)):
                change.job_row = JobRow.JOB
        if change.job_row and not change.table:
            change.table = JUNCTION_TABLE if change.job_row == JobRow.MEMBER else JOBS_TABLE
        history = super()._history(envelope, key, topic)
        if change.op < RowOp.TOMBSTONE and history.has_had(self._worker):
            change.job_row = JobRow.MEMBER
        return history

    def _identify(self, envelope: Envelope, key: Columns, history: History) -> None:
        """A row is known by its values if it has no key, or one that other rows must share."""
        change = envelope.change
        change.unique = True
        names = key.values.keys() - {self._settings.debezium_graph_column}
        is_partial = names <= {self._job} or names <= {self._worker}
        if change.op >= RowOp.TOMBSTONE:
            # No delete comes before a flattened row's tombstone, so that has to name the row.
            change.by_value = is_partial and history.topic_has_table(JUNCTION_TABLE)
            change.by_value &= change.op == RowOp.TOMBSTONE and self.flattened
        elif not names or (is_partial and change.job_row == JobRow.MEMBER):
            change.by_value, change.key = True, self._key_by_value(change, _row_of(envelope), key)
            if change.op == RowOp.UPDATE and envelope.before.values:
                change.other_key = self._key_by_value(change, envelope.before, key)
            return
        if names:
            self._keys.identify(envelope, key, history)

    def _key_by_value(self, change: RowChange, row: Columns, key: Columns) -> str:
        with suppress(Rejected):
            ends = self._endpoints_of(change, row, key)
            parts = [self._graph(row, key), self._name(change, row, key), *ends]
            return orjson.dumps(parts).decode()
        return ""

    def _old(self, change: RowChange, row: Columns, key: Columns) -> Identity:
        """Return the old row's graph and job, which tell a sender where the record belongs.

        The mirror does not use them, as it finds a job row by its key alone.
        """
        graph = or_else(lambda: self._graph(row, key), "")
        return Identity(graph, or_else(lambda: self._name(change, row, key), ""))

    def _shape(self, change: RowChange, row: Columns, key: Columns) -> RowShape:
        return RowShape.UNKNOWN if change.op == RowOp.TOMBSTONE else RowShape.OWN

    # What it holds

    def _name(self, change: RowChange, row: Columns, key: Columns) -> str:
        """Return the job's id.

        The jobs' own table has it in the id columns, `edge_column`, the key or `id`, in that order.
        """
        if change.job_row != JobRow.MEMBER and self.id_columns:
            return super()._name(change, row, key)
        if change.job_row == JobRow.MEMBER or self._job in row.values or self._job in key.values:
            return self._id(row, key, self._job, "edge_column")
        names = key.values.keys() - {self._settings.debezium_graph_column}
        if len(names) == 1:
            return self._keys.part(key, *names)
        if fields.EDGE_ID.name in (names or row.values):
            return self._id(row, key, fields.EDGE_ID.name, "debezium_id_columns")
        raise self._neither("if it is a job's own row, debezium_id_columns must name its id")

    def _id(self, row: Columns, key: Columns, column: str, setting: str) -> str:
        if text := super()._id(row, key, column, setting):
            return text
        message = f"{_UNAVAILABLE}, in {label(column)}; set REPLICA IDENTITY FULL"
        raise Rejected("bad_change", message)

    def _read_ends(self, change: RowChange, row: Columns, key: Columns) -> tuple[str, ...]:
        """Return the row's worker, if any. Reject a row that seems to belong to neither table.

        A misspelt `endpoint_column` would otherwise make every row of the junction table a job.
        """
        settings = self._settings
        if change.job_row == JobRow.JOB and self._job in row.values and not self.id_columns:
            others = key.values.keys() - {self._job, settings.debezium_graph_column}
            job_columns = {settings.debezium_demand_column, settings.deleted_column}
            if len(others) > (self._job not in key.values) or (
                (others or not key.values) and job_columns.isdisjoint(row.values)
            ):
                raise self._neither("it does not look like a job's own row")
        return self._endpoints_of(change, row, key)

    def _endpoints_of(self, change: RowChange, row: Columns, key: Columns) -> tuple[str, ...]:
        if change.job_row != JobRow.MEMBER:
            return ()
        return (self._id(row, key, self._worker, "endpoint_column"),)

    def _needs_no_ends(self, change: RowChange) -> bool:
        return change.job_row == JobRow.JOB

    def _demand(self, change: RowChange, row: Columns, lost: list[str]) -> int:
        """Return 0 if the row leaves the demand to the job's other rows."""
        column = self._settings.debezium_demand_column
        if not column:
            return UNIT if change.job_row == JobRow.MEMBER else 0
        if column not in row.values:
            return KEEP if column in lost else 0
        return super()._demand(change, row, lost)

    def _neither(self, otherwise: str) -> Rejected:
        message = f"{label(self._worker)} is missing, and {otherwise}; see endpoint_column"
        return Rejected("missing_field", message)


def _row_of(envelope: Envelope) -> Columns:
    return envelope.after if envelope.change.op < RowOp.DELETE else envelope.before


def _is_data(column: str) -> bool:
    """The transform that flattens rows starts the names of its own columns with `__`."""
    return not column.startswith("__")
