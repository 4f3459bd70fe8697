import pytest

from tests.soak.plan import HAND, plan
from tests.soak.run import ENGINES, PARTITIONS, soak


@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    ("spread", "placement"), [(0, "copy"), (2, "vertex")], ids=["direct", "repartition"]
)
@pytest.mark.long
def test_a_short_soak(tmp_path, spread, placement):
    result = soak(
        tmp_path, seed=835, faults=len(HAND), limit=540, spread=spread, placement=placement
    )
    assert set(result.faults) == set(HAND)
    assert result.batches > len(HAND)
    assert set(result.silences) == set(HAND)
    assert result.engines > (ENGINES if spread else PARTITIONS)
    assert result.handovers
    assert result.promotions
    assert result.connections_cut
    assert result.requests_swallowed
    assert result.throttled_seconds


def test_the_seed_fixes_the_plan():
    assert plan(1, 25) == plan(1, 25) != plan(2, 25)
