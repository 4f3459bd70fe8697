"""pyproject.toml states the version. Whatever has to repeat it must agree."""

import re
import tomllib
from itertools import chain

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from streamcover.service.group import admission
from streamcover.service.memory import Memory
from streamcover.service.settings import ServiceSettings
from tests.deploy.chart import container, render
from tests.deploy.image import PROJECT

METADATA = tomllib.loads((PROJECT / "pyproject.toml").read_text())
VERSION = METADATA["project"]["version"]


def test_the_chart_and_the_manual_name_this_version():
    chart = yaml.safe_load((PROJECT / "deploy/helm/streamcover/Chart.yaml").read_text())
    assert (chart["version"], chart["appVersion"]) == (VERSION, VERSION)
    assert container(render({}))["image"].endswith(f":{VERSION}")
    manual = "".join(page.read_text() for page in (PROJECT / "docs").rglob("*.md"))
    assert set(re.findall(r"/streamcover:(\d[\w.]*\w)", manual)) == {VERSION}
    assert f"\n## Changes in {VERSION}\n" in (PROJECT / "docs/upgrading.md").read_text()


def test_a_new_version_alone_calls_for_the_trial_load(monkeypatch):
    def build(version):
        monkeypatch.setattr(admission, "version", lambda package: version)
        return admission.Admission(ServiceSettings(), None, Memory(2**30)).build

    assert build(VERSION) == build(VERSION) != build("0.1.0")


def test_every_declared_package_is_pinned_to_a_version_that_it_allows():
    lines = (PROJECT / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    project = METADATA["project"]
    extras = project["optional-dependencies"].values()
    for wanted in map(Requirement, chain(project["dependencies"], *extras)):
        name = canonicalize_name(wanted.name)
        versions = [str(pin.specifier).removeprefix("==") for pin in pins if pin.name == name]
        assert versions or name == "streamcover", f"{name} is not pinned: run `make constraints`"
        assert all(version in wanted.specifier for version in versions), wanted
