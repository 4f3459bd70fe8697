"""The router as a stage of the service. It exists only when `repartition` is set.

One replica reads every partition of the input, and writes each event to the repartition topic, in
the partition of its graph's engine. The `routing` package decides which engine that is.

The router is owned, committed and restored like an engine's partition, so this package only extends
the classes in `partition`. `merge.py` puts the input in order of time. `loop.py` routes each batch,
and `clock.py` sends the time to the engines. `runner.py` holds input back while an engine is far
behind.
"""
