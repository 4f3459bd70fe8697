"""Edge lists: one edge on each row of a table."""
