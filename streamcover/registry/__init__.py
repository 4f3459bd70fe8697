"""Turns Avro and Protobuf records into JSON, with the help of a Schema Registry.

Such a record holds only the id of its schema, and the registry holds the schema. Each record is
rewritten as JSON before it is decoded, so the rest of the product reads only one format, and has
only one set of rules for what is valid.

    schemas          keeps the schemas that records need, and rewrites the records. Start here
    frames           finds a record's schema id
    client           asks the registry, and tells its faults from those of a record
    avro, protobuf   each read one format, as formats.py describes

The client and the two formats need the `registry` extra, so they are imported only if
`schema_registry_url` is set.
"""
