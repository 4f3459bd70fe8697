import pytest

from tests.admin.support import command, serving, subscribed
from tests.api.support import ENABLED, whole
from tests.service.support import insert

MANY = 20 * 10**18 + 1


@pytest.mark.parametrize("form", ["plain", "connect"])
def test_whatever_reads_the_output_gives_exact_counts_in_either_form(deploy, form):
    d = deploy(output_format=form, default_capacity=0.000001)
    edges = [insert("a", "a", id=n, demand=10**12) for n in range(20)]
    d.send([*edges, insert("a", "a", id="odd", demand=0.000001)])
    with serving(d, **ENABLED) as running:
        running.consumed(21)
        assert subscribed(d) == {"default": {"a": MANY}}
        command(d, "audit")
        d.send([{"op": "clear"}])
        running.consumed(22)
        latest = whole(running).get("recent")["deltas"][0]
    assert (latest["vertex"], latest["copies"], latest["delta"]) == ("a", 0, -MANY)
