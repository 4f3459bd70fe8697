"""A partition's stored state: how it is written to Kafka, read back, and taken over.

The state lies in one partition of the state topic. It is a chain of chunks, which hold a snapshot
and then the journal of changes since. Every transaction ends with a head, which names the chain and
says how far the input was read. The state is committed in the same transaction as the output, so a
replica that loads it holds exactly the cover that subscribers have seen. docs/reference/state.md
describes the records.

- `format.py` encodes the head and the chunks.
- `commit.py` has the order of a transaction. `writer.py` sends it, and `pace.py` sizes it.
- `takeover.py` makes a replica the only writer, and `identity.py` checks the head that it finds.
- `log.py` loads a chain into an engine.
- `engine_thread.py` holds that engine, and `local.py` keeps it while the replica's role changes.
"""
