"""Splits cells that list several ids, such as `Ann, Bob` and `['Ann', 'Bob']`.

A comma or a space may also be part of one name, as in `Lee, Ann`, and no cell shows by itself
which it is. The whole column does: the members of lists turn up in different positions, now first,
now last and now alone, whereas a surname always comes first.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable

_BRACKETED = re.compile(r"\[(.*)\]|\{(.*)\}|c?\((.*)\)|set\(\)", re.DOTALL)
_ITEM = re.compile(r"""\s*(?:np\.\w+\()?(?:"([^"]*)"|'([^']*)'|([^,;'"()]+))\)?\s*(?:[,;]|\s*)""")
_ALWAYS = re.compile(r"[\n;|]")
_COMMA = re.compile(",")
_JOINED = re.compile(r"(?:^|\s)(?:and|or|und|oder|et|ou|&|\+)\s")
_SLASH = re.compile("/")
_SPACE = re.compile(r"\s+")
# The share of a list's members that must be found in more than one position, before a separator
# counts. The second table applies where the cells are expected to hold lists.
_EVIDENCE = {_COMMA: 1 / 4, _JOINED: 1 / 2, _SLASH: 1 / 2}
_EVIDENCE_IF_EXPECTED = {_COMMA: 0, _JOINED: 0, _SLASH: 1 / 3, _SPACE: 1 / 3}
_WHOLE_FLOAT = re.compile(r"\d+,0+")
_MARKS = re.compile(r"[\n;|,\[\]{}()'\"]")


def rough_ids(cells: Iterable[str]) -> set[str]:
    """Split cells into ids quickly, which is good enough to compare two columns."""
    return {part.strip().removesuffix(".0") for cell in cells for part in _MARKS.split(cell)} - {""}


def split_lists(cells: Iterable[str], *, expected: bool) -> dict[str, list[str]]:
    """Map each distinct cell to the ids that it lists.

    Lists are `expected` if the table has no other way to give a job several workers. A comma then
    always separates ids, and slashes and spaces need little evidence.
    """
    texts = dict.fromkeys(cells)
    written = {cell: ids for cell in texts if (ids := _bracketed(cell)) is not None}
    lists = {cell: _parts(_ALWAYS, cell) for cell in texts if cell not in written}
    has_lists = bool(written) or any(len(ids) > 1 for ids in lists.values())
    pieces = {piece for ids in lists.values() for piece in ids}
    if not expected and all(_WHOLE_FLOAT.fullmatch(piece) for piece in pieces if "," in piece):
        lists = {cell: [i.partition(",")[0] for i in ids] for cell, ids in lists.items()}
    while separator := _separator(lists, needed=expected and not has_lists):
        lists = {
            cell: [p for i in ids for p in _parts(separator, i)] for cell, ids in lists.items()
        }
        has_lists = True
    return lists | written


def _separator(lists: dict[str, list[str]], *, needed: bool) -> re.Pattern[str] | None:
    """Of the separators still in the ids, the one with the most evidence, if that is enough."""
    pieces = {piece for ids in lists.values() for piece in ids}
    evidence: dict[re.Pattern[str], float] = {}
    for separator, least in (_EVIDENCE_IF_EXPECTED if needed else _EVIDENCE).items():
        # A space is tried only if nothing else fits, since it also stands beside the others.
        if any(map(separator.search, pieces)) and not (separator is _SPACE and evidence):
            moved = _moved([_parts(separator, piece) for piece in pieces], separator)
            if moved >= least:
                evidence[separator] = moved
    return max(evidence, key=evidence.__getitem__, default=None)


def _parts(separator: re.Pattern[str], text: str) -> list[str]:
    return [part for part in map(str.strip, separator.split(text)) if part]


def _moved(lists: list[list[str]], separator: re.Pattern[str]) -> float:
    """The evidence for a separator: the share of list members found in more than one position."""
    positions: dict[str, set[tuple[bool, bool]]] = defaultdict(set)
    for parts in lists:
        for place, part in enumerate(parts):
            positions[part].add((place == 0, place == len(parts) - 1))
    members = {part for parts in lists if len(parts) > 1 for part in parts}
    moved = sum(len(positions[part]) > 1 for part in members)
    if separator is _SPACE and all(any(map(str.isdigit, part)) for part in members):
        # `m1 m2` is two codes, unlike `Machine 1`.
        return 1
    if not members:
        # The separator has nothing on one side, so it is not part of a name.
        return 1
    # One member that moves proves little, since it may be a first name: `Ann`, `Ann Lee`.
    return moved / len(members) if moved > 1 or separator is _COMMA else 0


def _bracketed(cell: str) -> list[str] | None:
    """The items of a list as JSON, Python, NumPy, R or PostgreSQL writes it, or else None."""
    match = _BRACKETED.fullmatch(cell)
    if match is None:
        return None
    try:
        items = json.loads(cell, parse_int=str, parse_float=str)
        if isinstance(items, list) and all(isinstance(item, str | None) for item in items):
            return [item.strip() for item in items if item and item.strip()]
    except (ValueError, RecursionError):
        pass
    inner = (match[1] or match[2] or match[3] or "").strip()
    if re.fullmatch(r"[\d.\s]+", inner):
        return [number.removesuffix(".") for number in inner.split()]
    found = list(_ITEM.finditer(inner))
    if sum(len(item[0]) for item in found) < len(inner):
        return _parts(_COMMA, inner)
    return [text for item in found if (text := (item[1] or item[2] or item[3] or "").strip())]
