from streamcover.engine.changes import Changes

def deltas_by_graph(
    changes: Changes, each: int, graphs: int
) -> dict[str, list[tuple[str, int, int]]]:
    """List vertex, copies and delta for the first `each` changes of the first `graphs` graphs."""
