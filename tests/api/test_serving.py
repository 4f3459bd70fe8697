"""`/v2/copies` and `/v2/targets`, on two replicas that each hold part of a vertex's edges."""

import json
import re
import subprocess

import pytest

from tests.api.support import TOKEN, replicas, whole
from tests.deploy.tools import tool
from tests.harness.deployment import Deployment
from tests.harness.waiting import wait_until
from tests.harness.worker import ROOT
from tests.service.support import insert

pytestmark = pytest.mark.xdist_group("serving")

ODD = 'w/%2F?&+ "é'
TERMS = [
    {"op": "vertex", "id": ODD, "capacity": 1000},
    {"op": "vertex", "id": "dear", "cost": 10**6},
]
JOBS = [insert(ODD, "dear", id=f"job-{n}") for n in range(2500)]


@pytest.fixture(scope="module")
def site(broker, tmp_path_factory):
    with Deployment(broker.bootstrap_servers, tmp_path_factory.mktemp("v2"), partitions=2) as d:
        d.send([*TERMS, *JOBS[:1001], insert(ODD, "dear")], partition=0)
        d.send([insert("eu-1", "eu-1", graph="jobs", id="127.0.0.1:1")], partition=1)
        d.send([*TERMS, *JOBS[1001:]], partition=1)
        with replicas(d, {}, {}) as pair:
            pair[0].until(lambda: d.progress() == 2506, "the input")
            for each in pair:
                each.until(lambda each=each: whole(each).ask("graphs")[0] == 200, "the owners")
            yield list(map(whole, pair))


def test_the_partitions_are_added_up(site):
    for api in site:
        assert api.get("copies", vertex=ODD) == {"copies": 4}
        named, unnamed = api.get("targets", graph="default", vertex=ODD)
        assert named["targets"] == sorted(job["id"] for job in JOBS)
        assert named["labels"]["__meta_streamcover_vertex"] == ODD
        assert unnamed["targets"] == ['["dear","w/%2F?&+ \\"é"]']
        assert unnamed["labels"]["__meta_streamcover_has_id"] == "false"


@pytest.mark.parametrize(
    "query", [{"vertex": "dear"}, {"vertex": "x"}, {"graph": "x", "vertex": ODD}]
)
def test_what_serves_nothing_or_is_not_there_is_no_error(site, query):
    assert site[0].get("copies", **query) == {"copies": 0}
    assert site[0].get("targets", **query) == []


def test_no_answer_is_given_that_could_be_wrong(site):
    status, problem = site[0].ask("targets", vertex=ODD, copy=0)
    assert (status, problem["error"]) == (400, "bad_request")
    assert "copies share their load" in problem["message"]
    for route in ("copies", "targets"):
        assert site[0].error(route, vertex=ODD, partial="true") == (400, "bad_request")
        assert site[0].error(route) == (400, "bad_request")
        assert site[0].raw(f"/v2/{route}?vertex=a", authorization=None)[0] == 401


def test_prometheus_finds_its_targets_with_the_manuals_configuration(site, tmp_path):
    page = (ROOT / "docs/guides/processes.md").read_text()
    config = re.search(r"```yaml\n(scrape_configs.*?)```", page, re.S)[1]
    config = config.replace("9464", str(site[0].port)).replace("/etc/prometheus", str(tmp_path))
    (tmp_path / "prometheus.yml").write_text(config)
    (tmp_path / "streamcover-token").write_text(TOKEN + "\n")
    command = [tool("promtool"), "check", "service-discovery", "--timeout=2s"]
    command += ["prometheus.yml", "assigned"]
    [target] = wait_until(
        lambda: json.loads(subprocess.check_output(command, cwd=tmp_path)), "a target"
    )
    assert target["labels"]["instance"] == "127.0.0.1:1"
    assert target["discoveredLabels"]["__meta_streamcover_vertex"] == "eu-1"
