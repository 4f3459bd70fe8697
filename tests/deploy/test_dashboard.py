import re
from itertools import groupby

from streamcover.service.telemetry.metrics import PARTITION_METRICS, SERVICE_METRICS
from tests.deploy.chart import OPTIONS, render, rules, scaler
from tests.deploy.prometheus import DASHBOARD, PANELS, VARIABLES

QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]


def names(metrics):
    parts = ("_bucket", "_sum", "_count")
    return {m.name + end for m in metrics for end in (parts if m.kind == "histogram" else [""])}


def test_queries_name_only_metrics_that_the_service_has():
    release = render(OPTIONS)
    queries = [*QUERIES, *(variable["query"] for variable in VARIABLES.values())]
    queries += [scaler(release)["query"], *(rule["expr"] for rule in rules(release).values())]
    used = set(re.findall(r"streamcover_\w+", " ".join(queries)))
    assert used
    assert used <= names(PARTITION_METRICS) | names(SERVICE_METRICS)


def test_every_panel_has_a_description_a_unit_and_the_chosen_data_source():
    assert list(VARIABLES) == ["datasource", "job", "partition"]
    for panel in PANELS:
        assert panel["description"], panel["title"]
        assert panel["fieldConfig"]["defaults"]["unit"], panel["title"]
        sources = {part["datasource"]["uid"] for part in [panel, *panel["targets"]]}
        assert sources == {"${datasource}"}, panel["title"]


def test_every_series_follows_the_variables():
    for query in QUERIES:
        for name, matchers in re.findall(r"\b((?:streamcover|process)_\w+)(\{.*?\})?", query):
            assert 'job="$job"' in matchers, query
            if "streamcover_input_partitions" not in query:
                assert ("$partition" in matchers) == (name in names(PARTITION_METRICS)), query


def test_figures_come_first_then_graphs_then_tables():
    kinds = [kind for kind, _ in groupby(panel["type"] for panel in PANELS)]
    assert kinds == ["stat", "timeseries", "table"]


def test_a_missing_value_is_never_green():
    for panel in PANELS:
        thresholds = panel["fieldConfig"]["defaults"].get("thresholds")
        assert not thresholds or thresholds["steps"][0]["color"] != "green", panel["title"]


def test_every_column_fits_a_screen_of_1280_pixels():
    for panel in (panel for panel in PANELS if panel["type"] == "table"):
        columns = len(panel["transformations"][1]["options"]["renameByName"])
        assert 190 + (columns - 1) * panel["fieldConfig"]["defaults"]["custom"]["minWidth"] < 1200


def test_panels_fill_the_grid_without_overlap():
    places = [panel["gridPos"] for panel in DASHBOARD["panels"]]
    cells = [
        (place["x"] + x, place["y"] + y)
        for place in places
        for x in range(place["w"])
        for y in range(place["h"])
    ]
    height = max(y for _, y in cells) + 1
    assert sorted(cells) == [(x, y) for x in range(24) for y in range(height)]
    assert len({panel["id"] for panel in DASHBOARD["panels"]}) == len(places)
