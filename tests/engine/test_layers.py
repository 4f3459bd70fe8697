"""The engine's imports run one way. import-linter cannot read Cython, so this does."""

import re
from pathlib import Path

import streamcover.engine

ENGINE = Path(streamcover.engine.__file__).parent
LAYERS = [
    {"settings", "views", "memory"},
    {"events", "changes"},
    {"store"},
    {"scheme", "bound"},
    {"packing", "totals"},
    {"copies"},
    {"batch"},
    {"state", "queries", "invariants"},
    {"matching", "contents"},
    {"core"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
BELOW_THE_ENGINE = {"errors", "text"}


def forbidden(layer, source):
    imports = re.findall(r"^\s*from streamcover\.([\w.]+) c?import \(?\s*(\w+)", source, re.M)
    for module, first in imports:
        package, target, *_ = [*module.split("."), first]
        if package != "engine":
            if package not in BELOW_THE_ENGINE:
                yield module
        elif target != layer and RANK[target] >= RANK[layer]:
            yield module


def test_each_layer_imports_only_from_those_below():
    files = [p for p in ENGINE.rglob("*.p[xy]*") if p.suffix != ".pyc" and p.stem != "__init__"]
    assert len(files) > 50
    for path in files:
        layer = path.relative_to(ENGINE).parts[0].partition(".")[0]
        assert list(forbidden(layer, path.read_text())) == [], path


def test_an_upward_import_is_found():
    source = "from streamcover.engine.packing.guard cimport x\nfrom streamcover.wire import y\n"
    assert list(forbidden("store", source)) == ["engine.packing.guard", "wire"]
