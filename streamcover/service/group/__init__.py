"""The consumer group, which decides what replica owns each partition."""
