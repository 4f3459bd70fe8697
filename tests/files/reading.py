"""Writes a file and reads it back as events."""

from dataclasses import dataclass

import orjson

from streamcover.files import FileOptions, open_records


@dataclass
class Reading:
    events: list
    lines: list
    notes: str

    @property
    def edges(self):
        inserts = [event for event in self.events if event["op"] == "insert"]
        return [tuple(event.get("vertices") or (event["u"], event["v"])) for event in inserts]

    @property
    def costs(self):
        return {event["id"]: event["cost"] for event in self.events if "cost" in event}

    def field(self, name):
        return [event.get(name) for event in self.events]


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


def read(folder, content, name="graph.txt", *, timed=None, unit="s", table=None, **options):
    if table is not None:
        options["vertex_table"] = write(folder / "vertices.csv", table)
    path, notes = write(folder / name, content), []
    with open_records(
        path, FileOptions(**options), timed=timed, time_unit=unit, on_note=notes.append
    ) as records:
        found = [(orjson.loads(record.value), record.line) for record in records]
    return Reading([event for event, _ in found], [line for _, line in found], "\n".join(notes))
