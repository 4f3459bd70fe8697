"""The replica that `streamcover run` starts.

`process.py` runs one `Service` from `app.py`, which checks the topics, joins the consumer group,
and runs the partitions that the group assigns to it. Each partition has its own engine and its own
transactional producer, so partitions commit and fail independently. The router is run like one more
partition, and a *stage* (`stage.py`) is either of the two.

- `group` decides which replica owns each partition, and which keep standbys of it.
- `partition` runs one partition, and `router` adapts that to the router.
- `state` commits a partition's transactions, and restores it from them.
- `topics` creates and checks the topics.
- `telemetry` has the metrics, the probes and the log.

A failure is handled in one of two ways, which `errors.py` defines. After a transient one, the
partition is taken over again from what was committed. If going on could publish a wrong cover, the
replica stops, and names the cause and the remedy.
"""
