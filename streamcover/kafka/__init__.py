"""Streamcover's own Kafka client, built on aiokafka's connections, requests and record batches.

The service needs what the usual clients do not offer: to read each partition at its own pace, to
leave record batches packed, to assign partitions by its own rule, and to know exactly which writes
a transaction holds. So this package has no consumer that runs in the background. The caller asks
for each page of records, sends each round of batches, and sends each heartbeat.

A request goes down through these modules:

- `reader`, `producer`, `transactions`, `group` and `topics` are what the rest of the program calls.
  `fetch` and `records` turn a broker's answer into committed batches. `polling` and `ends` let many
  partitions share one request.
- `cluster` finds the broker that leads a partition or coordinates a group. Each part of the process
  has its own `Cluster`, with its own timeout, and all of them share one `Session`.
- `session` asks the brokers for metadata, and keeps the answers in a `view` that never goes back to
  an older leader. It also abandons the requests to a broker that the cluster has given up.
- `pool` lends the request a connection. Connections are grouped in lanes, one for each kind of
  request, so that a heartbeat never waits behind a restore.
- `channel` replaces a connection that is broken, silent or too old, and `dialing` opens the new one
  and signs in. `connection` has the settings for that, and `credentials` reads the secrets.

Three rules hold throughout.

- Any request may be sent twice, so every request must be safe to repeat. Writes are, because they
  carry sequence numbers. After an unanswered request, a transactional producer takes a new epoch,
  so that the request cannot act on a later transaction.
- A fault that may pass by itself is retried, by `retry`, for as long as the caller waits. Deadlines
  are the caller's. `errors` says which faults those are.
- A log that has lost records raises `LogMoved`, and a damaged batch raises `DamagedBatch`. Nothing
  here skips records or resets an offset, since that would give a wrong cover in silence.

Nothing here changes aiokafka itself, so a program's own clients behave as they would without us.
"""
