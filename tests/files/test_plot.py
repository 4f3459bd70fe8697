import sys
from itertools import pairwise

import pytest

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
