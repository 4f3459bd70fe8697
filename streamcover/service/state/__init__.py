"""The state log: its format, and how an owner takes it over, reads it and writes it."""
