"""Records as Confluent's serializers write them."""

import json
from functools import cache
from types import SimpleNamespace

from confluent_kafka.schema_registry import header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pool, message_factory, timestamp_pb2
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from streamcover.registry.protobuf import _compiled

TERMS = 'syntax = "proto3"; package net; message Ends { repeated string of = 1; }'
PROTO = """
syntax = "proto3";
package net;
import "terms.proto";
import "google/protobuf/timestamp.proto";
message Unrelated { Ends ends = 1; }
message Outer {
  message Event {
    enum Op { INSERT = 0; DELETE = 1; VERTEX = 2; }
    Op op = 1;
    string id = 2;
    repeated string vertices = 3;
    double demand = 4;
    optional double cost = 5;
    optional int64 capacity = 6;
    google.protobuf.Timestamp time = 7;
  }
}
"""


def struct(name, **fields):
    """Every field may be null."""
    listed = [{"name": n, "type": ["null", kind], "default": None} for n, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def avro(client, schema, *, in_header=False):
    options = {"schema.id.serializer": header_schema_id_serializer} if in_header else {}
    return AvroSerializer(client, json.dumps(schema), conf=options)


@cache
def event_class():
    stamp = FileDescriptorProto.FromString(timestamp_pb2.DESCRIPTOR.serialized_pb)
    files, pool = {stamp.name: stamp}, descriptor_pool.DescriptorPool()
    for name, text in ("terms.proto", TERMS), ("event.proto", PROTO):
        files[name] = _compiled(text, files)
        files[name].name = name
    for file in files.values():
        pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("net.Outer.Event"))


def protobuf(client):
    serialize = ProtobufSerializer(event_class(), client)
    return lambda fields, context: serialize(event_class()(**fields), context)


def written(topic, value, serialize, key=None, serialize_key=None):
    headers = []
    if serialize_key:
        key = serialize_key(key, SerializationContext(topic, "key", headers))
    value = serialize(value, SerializationContext(topic, "value", headers))
    return SimpleNamespace(topic=topic, key=key, value=value, timestamp=2 * 10**12, headers=headers)
