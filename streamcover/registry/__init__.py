"""Avro and Protobuf records, read through a Schema Registry and turned into JSON."""
