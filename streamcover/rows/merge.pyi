from streamcover.rows.store import RowStore

def merge(target: RowStore, source: RowStore) -> None:
    """Add the source's tables and rows. It discards the target's journal, so take a snapshot.

    Raises StateError if the rows do not fit, or if the two stores contradict each other.
    """
