"""Status, metrics, probes and the log."""
