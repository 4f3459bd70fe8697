"""Finds columns by their names. Case, punctuation and a unit in brackets do not matter."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import product

from streamcover.wire import fields

_ROW_NUMBERS = re.compile(
    r"|unnamed: ?\d+(\.\d+)?|\.\.\.\d+|index|idx|no\.?|nr\.?|row([ _]?(id|n(o|um|umber)))?", re.I
)
_NOUNS = ("", "id", "node", "nodeid", "vertex", "vertexid", "name", "user", "host", "ip")
_PAIRS = (
    *fields.ENDPOINT_PAIRS,
    *product(("source", "src", "origin"), ("target", "dst", "dest", "destination")),
    *product(("sender",), ("receiver", "recipient")),
    ("parent", "child"),
    ("head", "tail"),
    ("start", "end"),
    ("subject", "object"),
)
_NAMED_PAIRS = [
    pair
    for s, t in _PAIRS
    for noun in _NOUNS
    for pair in ((s + noun, t + noun), (noun + s, noun + t))
]
_PAIRED_WORDS = (("1", "2"), ("a", "b"), ("source", "target"), ("src", "dst"), ("from", "to"))

TERM_NAMES = frozenset(name for term in fields.TERMS for name in term.columns)
"""The headings of a vertex's *terms*, which are its cost, its capacity and its limit."""


def words_of(name: str) -> list[str]:
    """`FromNodeId`, `from_node_id` and `From node ID (new)` all give from, node and id."""
    name = re.sub(r"[(\[].*", "", unicodedata.normalize("NFKC", name))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d_])(?=\d)", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


def key_of(name: str) -> str:
    """The form in which names are compared."""
    return "".join(words_of(name))


def columns_named(names: Sequence[str], known: Sequence[str]) -> list[int]:
    """The places of the columns named by the first of the `known` names that the table uses."""
    keys = [key_of(name) for name in names]
    best = next((name for name in known if name in keys), None)
    return [place for place, key in enumerate(keys) if key == best]


def names_row_numbers(name: str) -> bool:
    """Whether pandas, R or a person would put this over a column that numbers the rows."""
    return _ROW_NUMBERS.fullmatch(name) is not None


def named_endpoints(names: Sequence[str]) -> tuple[int, int] | None:
    """The leftmost pair of known names, such as `source` and `target`."""
    places = {key_of(name): place for place, name in reversed(list(enumerate(names)))}
    has_plain_pair = any(s in places and t in places for s, t in fields.ENDPOINT_PAIRS)
    if has_plain_pair or places.get("start", 0) > 1:
        # Beside other endpoints, or far to the right, `start` is more likely a time.
        places.pop("start", None)
    pairs = [(places[s], places[t]) for s, t in _NAMED_PAIRS if s in places and t in places]
    return min(pairs, key=sorted, default=None)


def paired_names(names: Sequence[str]) -> tuple[int, int] | None:
    """The places of two names that differ in one word only, as `from_city` and `to_city` do."""
    words = [words_of(name) for name in names]
    for first, second in _PAIRED_WORDS:
        for i, name in enumerate(words):
            partner = [second if word == first else word for word in name]
            if partner != name and len(name) > 1 and partner in words:
                return i, words.index(partner)
    return None


def pair_continues(names: Sequence[str], first: int) -> bool:
    """Whether a third name continues a pair, as `V3` follows `V1` and `V2`."""
    *stem, ending = words_of(names[first]) or [""]
    third = {"1": "3", "a": "c"}.get(ending, "")
    return [*stem, third] in map(words_of, names)
