"""Protobuf, as Confluent's serializers and Kafka Connect's converter write it."""

import binascii
import re
import subprocess
import sys
from base64 import b64decode, b64encode
from contextlib import suppress
from datetime import UTC, date
from decimal import Decimal
from importlib import import_module
from importlib.util import find_spec
from math import isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Final

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError

from streamcover.registry.formats import SchemaSource

_MAIN: Final = "streamcover-record.proto"
_PROTOC_SECONDS: Final = 60
_BUILT_IN: Final = {
    "confluent/meta.proto": "confluent_kafka.schema_registry.confluent.meta_pb2",
    "confluent/type/decimal.proto": "confluent_kafka.schema_registry.confluent.types.decimal_pb2",
}
_GOOGLE_FILES: Final = re.compile(r"google/(?:protobuf|type)/\w+\.proto")
"""A schema may import these files, and the two above, without listing them as references."""
_IMPORT: Final = re.compile(r"""\bimport\s+(?:public\s+|weak\s+)?["']([^"']+)["']""")

Files = dict[str, FileDescriptorProto]


class Protobuf:
    def __init__(self, source: SchemaSource) -> None:
        files: Files = {}
        _collect(_MAIN, source, files)
        self._pool = descriptor_pool.DescriptorPool()
        for file in files.values():
            self._pool.Add(file)
        self._file = files[_MAIN]
        self._pool.FindFileByName(_MAIN)
        self._classes: dict[tuple[int, ...], Any] = {}

    def read(self, body: bytes) -> tuple[Any, frozenset[str]]:
        path, start = _indexes(body)
        if path not in self._classes:
            self._classes[path] = self._class_at(path)
        message = self._classes[path].FromString(body[start:])
        stated = {field.name for field, _ in message.ListFields()}
        return _message(message), frozenset(message.DESCRIPTOR.fields_by_name) - stated

    def _class_at(self, path: tuple[int, ...]) -> Any:
        names, siblings = [self._file.package], self._file.message_type
        for index in path:
            names.append(siblings[index].name)
            siblings = siblings[index].nested_type
        found = self._pool.FindMessageTypeByName(".".join(filter(None, names)))
        return message_factory.GetMessageClass(found)


def _indexes(body: bytes) -> tuple[tuple[int, ...], int]:
    """Read the path to the record's message type within its file, and return where that ends.

    It is written as a count and then that many indexes, all as zigzag varints.
    """
    numbers: list[int] = []
    at = 0
    while not numbers or len(numbers) <= numbers[0]:
        number = shift = 0
        while body[at] & 0x80 and shift < 35:
            number, shift, at = number | (body[at] & 0x7F) << shift, shift + 7, at + 1
        numbers.append((number | body[at] << shift) >> 1)
        at += 1
    return tuple(numbers[1:]) or (0,), at


def _collect(name: str, source: SchemaSource, files: Files) -> None:
    """Add a file after all that it imports."""
    if name in files or _add_built_in(name, files):
        return
    for imported, reference in source.references.items():
        _collect(imported, reference, files)
    try:
        file = FileDescriptorProto.FromString(b64decode(source.text, validate=True))
    except (binascii.Error, DecodeError, ValueError):
        for imported in _IMPORT.findall(source.text):
            _add_built_in(imported, files)
        file = _compiled(source.text, files)
    for imported in file.dependency:
        _add_built_in(imported, files)
    file.name = name
    files[name] = file


def _add_built_in(name: str, files: Files) -> bool:
    module = _BUILT_IN.get(name)
    if _GOOGLE_FILES.fullmatch(name):
        module = name.removesuffix(".proto").replace("/", ".") + "_pb2"
    if not module or not find_spec(module):
        return False
    if name not in files:
        file = FileDescriptorProto.FromString(import_module(module).DESCRIPTOR.serialized_pb)
        for imported in file.dependency:
            _add_built_in(imported, files)
        file.name = name
        files[name] = file
    return True


def _compiled(text: str, files: Files) -> FileDescriptorProto:
    """Compile a schema that the registry gave as text. This needs a folder for temporary files."""
    with TemporaryDirectory() as folder:
        Path(folder, _MAIN).write_text(text, encoding="utf-8")
        Path(folder, "in").write_bytes(FileDescriptorSet(file=files.values()).SerializeToString())
        command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--descriptor_set_in=in"]
        done = subprocess.run(
            [*command, "--descriptor_set_out=out", _MAIN],
            cwd=folder,
            capture_output=True,
            timeout=_PROTOC_SECONDS,
            check=False,
        )
        if done.returncode:
            raise ValueError(done.stderr.decode(errors="replace").strip())
        return FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file[0]


def _message(message: Any) -> Any:
    name = message.DESCRIPTOR.full_name
    # A time that is out of range stays a message, so that it does not spoil the rest of its row.
    with suppress(ValueError, OverflowError):
        if name == "google.protobuf.Timestamp":
            return message.ToDatetime(UTC).isoformat()
        if name == "google.type.Date":
            return date(message.year, message.month, message.day).isoformat()
    if name == "confluent.type.Decimal":
        return Decimal(f"{int.from_bytes(message.value, signed=True)}e{-message.scale}")
    fields = {field.name: _field(message, field) for field in message.DESCRIPTOR.fields}
    is_wrapper = message.DESCRIPTOR.file.name == "google/protobuf/wrappers.proto"
    return _single(message.value, message.DESCRIPTOR.fields[0]) if is_wrapper else fields


def _field(message: Any, field: Any) -> Any:
    value = getattr(message, field.name)
    if field.message_type and field.message_type.GetOptions().map_entry:
        kind = field.message_type.fields_by_name["value"]
        return {str(key): _single(item, kind) for key, item in value.items()}
    if field.is_repeated:
        return [_single(item, field) for item in value]
    unset = not message.HasField(field.name) if field.has_presence else value in ("", b"")
    return None if unset else _single(value, field)


def _single(value: Any, field: Any) -> Any:
    if field.message_type:
        return _message(value)
    if field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    if isinstance(value, bytes):
        return b64encode(value).decode()
    if isinstance(value, float) and not isfinite(value):
        return str(value)
    return float(f"{value:.7g}") if field.type == FieldDescriptor.TYPE_FLOAT else value
