"""The chart's `apply` pod and its admission of KEDA, and the recipes of the manual."""

import re
import subprocess

import kubernetes_validate
import pytest
import yaml

from deploy import CHART, DEPLOY
from streamcover.cli.apply import command
from tests.deploy.chart import OPTIONS, RefusedError, container, helm, pod, render, settings

PAGE = (DEPLOY.parent / "docs/guides/processes.md").read_text()
_, VALUES, KEDA = re.findall(r"```yaml\n(.*?)```", PAGE, re.S)
RECIPE = yaml.safe_load(VALUES)["apply"]


@pytest.fixture(scope="module")
def releases():
    """The resources of the service, and those of `apply`."""
    values = OPTIONS | {
        "apply": RECIPE | {"stateClaim": "mine", "graph": "$(HOME) $$"},
        "secrets": {"api_token_file": {"name": "api", "key": "token"}},
    }
    text = helm("template", "covers", CHART, "--is-upgrade", values=values)
    found = list(filter(None, yaml.safe_load_all(text)))
    return [
        {r["kind"]: r for r in found if r["metadata"]["name"].endswith("-apply") == own}
        for own in (False, True)
    ]


def test_kubernetes_and_the_operator_accept_the_resources(releases):
    from cloudcoil.models.prometheus_operator.v1 import PodMonitor

    own = dict(releases[1])
    monitor = own.pop("PodMonitor")
    kept = PodMonitor.model_validate(monitor).model_dump(by_alias=True, exclude_unset=True)
    assert kept == monitor
    assert set(own) == {"Deployment", "ServiceAccount", "Role", "RoleBinding", "NetworkPolicy"}
    for resource in own.values():
        assert kubernetes_validate.validate(resource, "1.27", strict=True)


def test_the_pod_gets_its_command_as_written_and_the_services_settings(releases):
    service, own = releases
    # This is how a kubelet expands arguments.
    name, *arguments = (
        re.sub(r"\$\$|\$\(HOME\)", lambda found: "$" * (found[0] == "$$"), argument)
        for argument in container(own)["args"]
    )
    given = command.make_context(name, arguments).params
    assert (given["text"], given["graph"], given["timeout"]) == (
        RECIPE["command"],
        "$(HOME) $$",
        300,
    )
    assert settings(own) == settings(service)
    mounts = {mount["name"]: mount["mountPath"] for mount in container(own)["volumeMounts"]}
    assert list(mounts) == [volume["name"] for volume in pod(own)["volumes"]]
    assert str(given["state_file"].parent) == mounts["apply-state"]
    assert pod(own)["serviceAccountName"] == own["RoleBinding"]["subjects"][0]["name"]


def test_the_two_kinds_of_pod_are_kept_apart(releases):
    for ours, theirs in (releases, releases[::-1]):
        for selector in (
            ours["Deployment"]["spec"]["selector"],
            ours["NetworkPolicy"]["spec"]["podSelector"],
        ):
            matches = [
                selector["matchLabels"].items()
                <= each["Deployment"]["spec"]["template"]["metadata"]["labels"].items()
                for each in (ours, theirs)
            ]
            assert matches == [True, False]
    egress = releases[1]["NetworkPolicy"]["spec"]["egress"]
    assert [[p["port"] for p in rule["ports"]] for rule in egress] == [
        [53, 53],
        [9092],
        [443, 6443],
    ]


def test_apply_needs_a_command():
    with pytest.raises(RefusedError, match=r"needs apply\.command"):
        render({"apply": {"enabled": True}})


def test_the_network_policy_can_admit_keda():
    policy = {"enabled": True, "httpFrom": [], "kedaNamespace": "keda"}
    [rule] = render({"networkPolicy": policy})["NetworkPolicy"]["spec"]["ingress"]
    labels = {"kubernetes.io/metadata.name": "keda"}
    assert rule["from"] == [{"namespaceSelector": {"matchLabels": labels}}]


def test_keda_accepts_the_recipe():
    from cloudcoil.models.keda import v1alpha1

    resources = list(yaml.safe_load_all(KEDA))
    assert len(resources) == 2
    for resource in resources:
        model = getattr(v1alpha1, resource["kind"]).model_validate(resource)
        assert model.model_dump(by_alias=True, exclude_unset=True) == resource


@pytest.mark.parametrize(
    ("get", "copies", "status", "verbs"),
    [
        ("echo found", 3, 0, "get scale rollout"),
        ("true", 0, 0, "get"),
        ("false", 0, 1, "get"),
    ],
)
def test_the_kubectl_recipe_forgives_only_a_missing_deployment(get, copies, status, verbs):
    fake = f'kubectl() {{ echo "$1" >&2; if [ "$1" = get ]; then {get}; fi; }}\n'
    env = {"VERTEX": "a", "COPIES": str(copies)}
    script = ["/bin/sh", "-c", fake + RECIPE["command"]]
    done = subprocess.run(script, env=env, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.split()) == (status, verbs.split())
