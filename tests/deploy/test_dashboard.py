import re
from itertools import groupby

import pytest
import yaml

from streamcover.service.telemetry.metrics import (
    PARTITION_METRICS,
    ROUTER_METRICS,
    SERVICE_METRICS,
    STANDBY_METRICS,
)
from tests.deploy.chart import OPTIONS, render, rules, scaler
from tests.deploy.prometheus import DASHBOARD, PANELS, VARIABLES, interpolate, promtool

BY_PARTITION = PARTITION_METRICS + ROUTER_METRICS + STANDBY_METRICS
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
    assert used <= names(BY_PARTITION) | names(SERVICE_METRICS)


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
                assert ("$partition" in matchers) == (name in names(BY_PARTITION)), query


def test_figures_come_first_then_graphs_then_tables():
    kinds = [kind for kind, _ in groupby(panel["type"] for panel in PANELS)]
    assert kinds == ["stat", "timeseries", "table"]


@pytest.mark.parametrize(("parts", "routers", "shown"), [(1, None, 80), (2, None, 40), (2, 55, 55)])
def test_the_lower_bound_shown_for_a_spread_graph_is_not_the_sum(tmp_path, parts, routers, shown):
    series = {'streamcover_graph_parts{job="j"}': parts}
    series |= {f'streamcover_lower_bound{{job="j", partition="{n}"}}': 40 for n in (0, 1)}
    series['streamcover_whole_lower_bound{job="j", partition="router"}'] = routers or "_"
    [panel] = [panel for panel in PANELS if panel["title"] == "Cost against lower bound"]
    query = interpolate(panel["targets"][1]["expr"], job="j", partition=".+")
    case = {
        "interval": "1m",
        "input_series": [{"series": name, "values": str(value)} for name, value in series.items()],
        "promql_expr_test": [{"expr": query, "exp_samples": [{"labels": "{}", "value": shown}]}],
    }
    (tmp_path / "bound.yml").write_text(yaml.safe_dump({"tests": [case]}))
    promtool("test", "rules", tmp_path / "bound.yml")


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
