import re

import pytest
import yaml

from deploy import DEPLOY
from tests.deploy.chart import OPTIONS, render, rules, scaler
from tests.deploy.prometheus import promtool

FOLDER = DEPLOY / "prometheus"
[GROUP] = yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"]
ALERTS = [rule["alert"] for rule in GROUP["rules"]]


def test_the_rules_pass_their_unit_tests():
    promtool("check", "rules", FOLDER / "alerts.yml")
    promtool("test", "rules", FOLDER / "alerts.test.yml")


def test_each_alert_is_seen_firing_and_seen_quiet():
    cases = yaml.safe_load((FOLDER / "alerts.test.yml").read_text())["tests"]
    checks = [check for case in cases for check in case["alert_rule_test"]]
    seen = {(check["alertname"], bool(check["exp_alerts"])) for check in checks}
    assert seen == {(alert, fires) for alert in ALERTS for fires in (True, False)}


def test_each_alert_has_a_runbook_entry():
    runbook = (DEPLOY.parent / "docs/runbook.md").read_text()
    assert sorted(re.findall(r"^## (Streamcover\w+)$", runbook, re.M)) == sorted(ALERTS)


def test_values_tune_the_alerts():
    values = {
        "prometheusRule": {
            "enabled": True,
            "alertLabels": {"team": "graphs"},
            "runbookUrl": "https://example.com/runbook",
        },
        "alerts": {"down": {"enabled": False}, "rejections": {"for": "1h", "severity": "page"}},
    }
    tuned = rules(render(values, "--set=alerts.rejections.threshold=0.25"))
    assert set(tuned) == set(ALERTS) - {"StreamcoverDown"}
    rule = tuned["StreamcoverRejections"]
    assert rule["expr"].endswith("> 0.25")
    assert (rule["for"], rule["labels"]) == ("1h", {"severity": "page", "team": "graphs"})
    assert rule["annotations"]["runbook_url"] == "https://example.com/runbook#streamcoverrejections"


def test_a_release_looks_at_its_own_series_only():
    release = render(OPTIONS, release="streamcover", namespace="staging")
    for query in [scaler(release)["query"], *(rule["expr"] for rule in rules(release).values())]:
        ours = query.count('{namespace="staging", job="staging/streamcover"')
        assert ours == len(re.findall(r"\b(?:streamcover|process)_\w+", query)) > 0


@pytest.mark.parametrize(
    ("partitions", "replicas"),
    [
        ([(0, 1), (0, 1), (0, 1)], 0),
        ([(50_000, 1), (100_000, 1), (0, 1)], 1.5),
        pytest.param([(10**9, 1), (0, 1), (0, 1)], 1, id="one hot partition"),
        pytest.param([(10**9, 0), (10**9, 0), (10**9, 1)], 1, id="two are restoring"),
        pytest.param([(10**9, 1), (10**9, 1), (0, 1), (0, 1)], 2, id="each has a hot one"),
        pytest.param([(10**9, 1), (0, 1), (10**9, 1), (0, 1)], 3, id="one has both hot ones"),
    ],
)
def test_keda_asks_for_the_replicas_that_would_help(tmp_path, partitions, replicas):
    trigger = scaler(render(OPTIONS | {"metricsSelector": 'job="covers"'}))
    pods = [f'job="covers", instance="{name}"' for name in "ab"]
    series = [{"series": f"streamcover_build_info{{{pod}}}", "values": "1"} for pod in pods]
    for number, (lag, running) in enumerate(partitions):
        labels = f'{pods[number % 2]}, partition="{number}"'
        state = f'streamcover_partition_state{{{labels}, state="running"}}'
        series.append({"series": f"streamcover_lag_records{{{labels}}}", "values": str(lag)})
        series.append({"series": state, "values": str(running)})
    check = {
        "expr": f"({trigger['query']}) / {trigger['threshold']}",
        "exp_samples": [{"labels": "{}", "value": replicas}],
    }
    case = {"interval": "1m", "input_series": series, "promql_expr_test": [check]}
    (tmp_path / "keda.yml").write_text(yaml.safe_dump({"tests": [case]}))
    promtool("test", "rules", tmp_path / "keda.yml")
