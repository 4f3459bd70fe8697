"""Decides which engine gets each event, for input that is partitioned in any way. No I/O."""
