"""Database tables as input: from a row's changes to the events that keep the graph equal to it."""
