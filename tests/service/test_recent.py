"""The deltas that a partition keeps for the page."""

from streamcover.pipeline import Pipeline, PipelineSettings
from streamcover.service.partition import recent
from streamcover.service.partition.recent import MAX_DELTAS, MAX_KEPT, Recent
from tests.wire.support import record


def note(kept, seq, *loops):
    events = [{"op": "insert", "graph": graph, "vertices": [v]} for graph, v in loops]
    records = [record(event) for event in events]
    output = Pipeline(PipelineSettings()).process(records, seq)
    kept.note(seq, output.deltas_by_graph(MAX_DELTAS, MAX_KEPT), [])


def test_a_busy_graph_pushes_out_no_other_in_its_batch_or_later():
    kept, busy = Recent(), [("busy", n) for n in range(2 * MAX_KEPT)]
    note(kept, 1, *busy[:5000], ("quiet", "a"), *busy[5000:], ("quiet", "b"))
    note(kept, 2, *busy)
    assert [each[1:] for each in kept.deltas["quiet"]] == [(1, ("a", 1, 1)), (1, ("b", 1, 1))]
    assert [seq for _, seq, _ in kept.deltas["busy"]] == [2] * MAX_DELTAS


def test_many_graphs_share_the_room_and_the_stalest_goes_last_of_all(monkeypatch):
    monkeypatch.setattr(recent, "MAX_KEPT", 12)
    kept = Recent()
    for seq in range(12):
        note(kept, seq, *((f"g{seq}", n) for n in range(20)))
        assert [len(each) for each in kept.deltas.values()] == [12 // (seq + 1)] * (seq + 1)
    note(kept, 12, ("g0", "again"), ("new", "a"))
    assert "g1" not in kept.deltas
    assert (len(kept.deltas), kept.deltas["g0"][0][2]) == (12, ("again", 1, 1))
