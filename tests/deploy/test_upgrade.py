"""`helm upgrade --reuse-values` puts the installed release's values in the place of values.yaml."""

import shutil

import pytest
import yaml

from deploy import CHART
from deploy.added_values import added_values
from deploy.values_schema import RELEASED
from tests.deploy.chart import OPTIONS, container, helm, render

VALUES = yaml.safe_load((CHART / "values.yaml").read_text())
PARTS = {
    "alerts": {"oldInput": {"threshold": 7}, "staleRows": {"for": "1h"}},
    "apply": {"enabled": True, "command": "true"},
}


def rendered(chart, values):
    text = helm("template", "covers", chart, "--is-upgrade", values=values)
    return list(yaml.safe_load_all(text))


@pytest.fixture(params=RELEASED, ids=lambda path: path.stem)
def upgraded(request, tmp_path):
    chart = shutil.copytree(CHART, tmp_path / "streamcover")
    shutil.copy(request.param, chart / "values.yaml")
    return chart


@pytest.mark.parametrize(
    "given",
    [{}, OPTIONS, OPTIONS | PARTS],
    ids=["nothing", "every option", "part of an added value"],
)
def test_values_that_a_release_lacked_take_their_defaults(upgraded, given):
    old = yaml.safe_load((upgraded / "values.yaml").read_text())
    # Settings keep what the release had, since the service has defaults of its own.
    settings = dict.fromkeys(VALUES["settings"]) | old["settings"]
    assert rendered(upgraded, given) == rendered(CHART, given | {"settings": settings})


def test_a_value_that_is_added_later_is_listed_with_no_further_work():
    later = VALUES | {"alerts": VALUES["alerts"] | {"later": {"enabled": False}}}
    listed = yaml.safe_load(added_values(later))["values"]
    assert [each for each in listed if "later" in each["path"]] == [
        {"path": ["alerts", "later"], "default": {}},
        {"path": ["alerts", "later", "enabled"], "default": False},
    ]


def test_every_template_fills_in_the_defaults_first():
    for path in (CHART / "templates").glob("[!_]*"):
        assert path.read_text().startswith('{{- include "streamcover.addedValues" . -}}'), path.name


def test_false_and_null_keep_their_meaning():
    values = {"alerts": {"oldInput": {"enabled": False}}, "securityContext": None}
    release = render(OPTIONS | values)
    [group] = release["PrometheusRule"]["spec"]["groups"]
    assert "StreamcoverOldInput" not in [rule["alert"] for rule in group["rules"]]
    assert container(release)["securityContext"] is None
