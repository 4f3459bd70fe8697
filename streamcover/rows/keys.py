"""Turns a record's key into the text under which its row is stored.

One column gives its value, and several give a JSON array of their values. Unless a setting names
id columns, that text is also the id of the row's edge. history.py explains what happens when the
key's columns change.
"""

from decimal import Decimal

import orjson

from streamcover.rows.change import RowOp
from streamcover.rows.columns import Columns, label, unwrap
from streamcover.rows.envelope import Envelope
from streamcover.rows.history import History
from streamcover.rows.notes import KeyColumns
from streamcover.wire import fields
from streamcover.wire.document import is_framed, parse
from streamcover.wire.reasons import Rejected
from streamcover.wire.settings import WireSettings


class Keys:
    def __init__(self, settings: WireSettings) -> None:
        self._settings = settings

    def read(self, key: bytes | None, *, needed: bool) -> Columns:
        """Parse a record's key. One that is not a JSON object counts as one column with no name."""
        if not key:
            return Columns({})
        try:
            payload, schema = unwrap(parse(key, self._settings))
        except Rejected as problem:
            text = key.decode(errors="surrogateescape")
            if not is_framed(key) and text.isprintable():
                return Columns({"": text})
            if not needed:
                return Columns({})
            message = f"the key is neither JSON nor text ({problem}); set debezium_id_columns"
            raise Rejected("bad_key", message) from None
        if payload is None:
            return Columns({})
        return Columns(payload, schema) if isinstance(payload, dict) else Columns({"": payload})

    def identify(self, envelope: Envelope, key: Columns, history: History) -> None:
        """Set the change's `key`, and its `former_key` if the key's columns have changed."""
        change, names = envelope.change, list(key.values)
        if not any(names):
            change.key = self.joined([self.part(key, name) for name in names])
            return
        row = envelope.after if change.op < RowOp.DELETE else envelope.before
        columns = history.key_columns(names, row.values, tombstone=change.op == RowOp.TOMBSTONE)
        change.key = self._text(columns, [self.part(key, name) for name in columns.names])
        former = history.former_key_columns(columns)
        if former is None or change.op == RowOp.CREATE:
            return
        # A flattened row with no op may be a new one that shares the former key with another.
        if change.op in (RowOp.READ, RowOp.UPDATE, RowOp.DELETE):
            change.former_key = self._former(former, envelope, key)
        if not change.former_key:
            history.note_unsettled_key()

    def text_of_other(self, key: Columns, history: History) -> str:
        """Return the text of a second key, which one of the record's headers holds."""
        names = list(key.values)
        known = history.known_key_columns(names)
        return self._text(known, [self.part(key, name) for name in known.names])

    def part(self, key: Columns, column: str) -> str:
        """Return one column of the key as text.

        A primary key may hold what an id may not: a boolean, a fraction or an empty string.
        """
        value = key.get(column)
        if isinstance(value, bool) or value == "":
            return str(value).lower()
        if isinstance(value, Decimal) and value != value.to_integral_value():
            return str(value)
        return fields.EDGE_ID.read(value, f"the key's {label(column)}", self._settings)

    def joined(self, parts: list[str]) -> str:
        if not parts:
            return ""
        return self._checked(parts[0] if len(parts) == 1 else orjson.dumps(parts).decode())

    def _text(self, columns: KeyColumns, parts: list[str]) -> str:
        if not columns.labelled:
            return self.joined(parts)
        return self._checked(orjson.dumps(dict(zip(columns.names, parts, strict=True))).decode())

    def _checked(self, text: str) -> str:
        return fields.EDGE_ID.read(text, "the row's id", self._settings)

    def _former(self, columns: KeyColumns, envelope: Envelope, key: Columns) -> str:
        """Return the row's key in these earlier columns, or "" if the record lacks one of them.

        PostgreSQL puts NULL, 0 or nothing in the columns of an old row that it does not log.
        """
        logged = {n: v for n, v in envelope.before.values.items() if v not in (None, 0, "")}
        sources = key, Columns(logged, envelope.before.schema), envelope.after
        try:
            holders = [next((s for s in sources if n in s.values), key) for n in columns.names]
            return self._text(columns, list(map(self.part, holders, columns.names)))
        except Rejected:
            return ""
