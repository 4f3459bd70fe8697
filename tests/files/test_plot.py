import json
import sys
from itertools import pairwise

import pytest
from click.testing import CliRunner

from streamcover.cli.main import main
from streamcover.cli.plot import MAX_POINTS, CostPlot
from streamcover.errors import StreamcoverError


def test_a_long_stream_is_thinned_evenly(tmp_path):
    plot = CostPlot(tmp_path / "chart.png")
    for events in range(1, 50_002):
        plot.record(events, 2 * events, events)
    points = plot.points
    assert MAX_POINTS / 2 <= len(points) <= MAX_POINTS + 1
    assert (points[0], points[-1]) == ((1, 2, 1), (50_001, 100_002, 50_001))
    assert len({b.events - a.events for a, b in pairwise(points[:-1])}) == 1


def test_the_chart_is_labelled_and_its_title_is_plain_text(tmp_path):
    plot = CostPlot(tmp_path / "chart.SVG", title=r"$\broken$.csv")
    plot.record(1, 3, 2)
    plot.record(2, 5, 4)
    plot.save()
    chart = (tmp_path / "chart.SVG").read_text()
    assert all(text in chart for text in ("Cost of the cover", "Lower bound", r"$\broken$.csv"))


def test_an_empty_stream_has_a_chart(tmp_path):
    CostPlot(tmp_path / "chart.png").save()
    assert (tmp_path / "chart.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "cause"), [("c.txt", "must end in"), ("no/c.png", "no folder")])
def test_a_bad_path_is_refused_before_the_work(tmp_path, name, cause):
    with pytest.raises(StreamcoverError, match=cause):
        CostPlot(tmp_path / name)


def test_without_matplotlib_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(StreamcoverError, match=r"streamcover\[plot\]"):
        CostPlot(tmp_path / "chart.png")


def draw(tmp_path, events, name="cover.svg"):
    source = tmp_path / "graph.jsonl"
    source.write_text("".join(f"{json.dumps(event)}\n" for event in events))
    arguments = ["solve", str(source), "--effort", "off", "--plot", str(tmp_path / name)]
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def test_solve_draws_each_vertex_copy_and_owner(tmp_path):
    hub = r"$\broken$ 節\n"
    events = [
        {"op": "vertex", "id": hub, "cost": 0.1, "capacity": 2},
        *({"op": "insert", "u": hub, "v": leaf} for leaf in "ab"),
        {"op": "insert", "id": "twin", "u": hub, "v": "a"},
        {"op": "insert", "id": "wide", "vertices": [hub, "a", "c"]},
        {"op": "insert", "u": hub, "v": hub},
    ]
    assert draw(tmp_path, events).exit_code == 0
    picture = (tmp_path / "cover.svg").read_text()
    assert picture.count("stroke: #1668c7") == 5, "each edge has one thick end"
    assert picture.count("fill: #c5d9f2") == 3, "the hub has three copies"


def test_of_a_large_graph_solve_draws_a_part(tmp_path):
    events = [{"op": "insert", "u": f"hub {n % 30}", "v": n} for n in range(3000)]
    assert draw(tmp_path, [*events, {"op": "insert", "graph": "g", "u": 1, "v": 2}]).exit_code == 0
    assert 20 <= (tmp_path / "cover.svg").read_text().count("stroke: #1668c7") <= 500


def test_solve_draws_an_empty_graph_and_refuses_a_bad_name_first(tmp_path):
    assert draw(tmp_path, [{"op": "clear"}], "cover.png").exit_code == 0
    assert (tmp_path / "cover.png").read_bytes().startswith(b"\x89PNG")
    refused = draw(tmp_path, [{"op": "clear"}], "cover.txt")
    assert refused.exit_code
    assert "must end in" in refused.output
    assert "Cost" not in refused.output
