"""Moves edges in bulk between vertices that have many: pools of machines, and their jobs."""
