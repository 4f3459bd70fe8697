"""The chart's Job for the commands that need the service stopped."""

import re

import kubernetes_validate
import pytest
import yaml

from deploy import CHART, DEPLOY
from streamcover.cli.options import load_settings
from streamcover.service.settings import ServiceSettings
from tests.admin.moves import Moved
from tests.deploy.chart import OPTIONS, RefusedError, container, environment, helm, pod, render

PAGE = (DEPLOY.parent / "docs/guides/deploy.md").read_text()
RECIPE = re.search(r"(--set job\.enabled=true) (--set) '(.*)'", PAGE)
FLAGS = *RECIPE[1].split(), RECIPE[2], RECIPE[3]


def rendered(values, *flags):
    """The service's resources, and the Job's. The Job also goes by the kind that helpers expect."""
    text = helm("template", "covers", CHART, "--is-upgrade", *flags, values=values)
    found = list(filter(None, yaml.safe_load_all(text)))
    service, own = (
        {r["kind"]: r for r in found if ("-job-" in r["metadata"]["name"]) == is_own}
        for is_own in (False, True)
    )
    return service, own | {"Deployment": own["Job"]}


def test_the_job_takes_the_place_of_the_service():
    secrets = {"api_token_file": {"name": "api", "key": "token"}}
    service, own = rendered(OPTIONS | {"secrets": secrets}, *FLAGS)
    assert service["Deployment"]["spec"]["replicas"] == 0
    assert "ScaledObject" not in service
    for kind in ("Job", "NetworkPolicy"):
        assert kubernetes_validate.validate(own[kind], "1.27", strict=True)
    for field in ("env", "image", "resources", "securityContext"):
        assert container(own)[field] == container(service)[field]
    assert pod(own)["serviceAccountName"] == pod(service)["serviceAccountName"]
    mounts = {mount["mountPath"] for mount in container(own)["volumeMounts"]}
    assert mounts == {"/var/tmp", "/etc/streamcover/secrets"}
    labels = own["Job"]["spec"]["template"]["metadata"]["labels"].items()
    assert own["NetworkPolicy"]["spec"]["podSelector"]["matchLabels"].items() <= labels
    assert not service["Service"]["spec"]["selector"].items() <= labels


def test_there_is_no_job_unless_it_is_asked_for_and_has_a_command():
    assert "Job" not in render({"job": {"args": ["reset", "--yes"]}})
    with pytest.raises(RefusedError, match=r"needs job\.args"):
        render({"job": {"enabled": True}})


def test_arguments_arrive_as_text():
    _, own = rendered({"job": {"enabled": True, "args": ["prune", "$(HOME)", 50_000_000]}})
    assert container(own)["args"] == ["prune", "$$(HOME)", "50000000"]


def test_the_manuals_job_moves_a_real_deployment(deployment):
    (graphs := Moved(deployment)).work()
    names = ("bootstrap_servers", "group_id", "input_topics", "output_topic", "assignment_topic")
    present = load_settings(ServiceSettings, {}, deployment.variables(), None)
    new = {"repartition": True, "partitions": 2}
    _, own = rendered({"settings": present.model_dump(include=set(names)) | new}, *FLAGS)
    given = {name.removeprefix("STREAMCOVER_"): text for name, text in environment(own).items()}
    done = deployment.run(*container(own)["args"], **{k.lower(): v for k, v in given.items()})
    assert done.returncode == 0, done.stderr
    graphs.check()
    assert graphs.engines() == {0, 1}
