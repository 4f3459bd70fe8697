"""The published cover, and the search for a cheaper one."""
