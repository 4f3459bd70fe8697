"""Keeps users' text inert in terminals, logs and headers."""


def printable(text: str) -> str:
    """Spell out control characters, so that the text cannot move a cursor or forge a line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def quoted(text: str, limit: int = 60) -> str:
    """Quote a value for a message, cut to `limit` characters."""
    return repr(text) if len(text) <= limit else f"{text[:limit]!r}..."


def some(items: list[str], most: int = 5) -> str:
    """The first few, for a message."""
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if items[most:] else "")
