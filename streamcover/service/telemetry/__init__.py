"""What a replica reports about itself: its metrics, its probes and its log.

Partitions write their figures into the plain objects of `status.py` as they commit. The metrics and
the probes read only those objects, so a scrape never waits for an engine or a broker. `backlog.py`
measures the waiting input, and `notices.py` decides when that is worth a log line.
"""
