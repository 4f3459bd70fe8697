"""Renders the chart with Helm, and reads the result as a kubelet would."""

import json
import re
import subprocess

import yaml

from deploy import CHART
from streamcover.cli.options import load_settings
from streamcover.service.settings import ServiceSettings
from tests.deploy.tools import tool

PROMETHEUS = "http://prometheus.monitoring:9090"
OPTIONS = {
    "serviceMonitor": {"enabled": True},
    "prometheusRule": {"enabled": True},
    "dashboard": {"enabled": True},
    "networkPolicy": {"enabled": True},
    "keda": {"enabled": True, "prometheusAddress": PROMETHEUS},
}


class RefusedError(Exception):
    pass


def helm(*arguments, values=None):
    """`values` is a dict, or the text of a values file."""
    text = values if isinstance(values, str) else json.dumps(values or {})
    command = [tool("helm"), *map(str, arguments), "--values=-"]
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RefusedError(done.stdout + done.stderr)
    return done.stdout


def render(values=None, *flags, release="covers", namespace="graphs", image=True):
    """The release's resources by kind. With `image`, one is taken to be on the nodes."""
    flags += ("--set=image.pullPolicy=Never",) * image
    text = helm("template", release, CHART, f"--namespace={namespace}", *flags, values=values)
    resources = list(filter(None, yaml.safe_load_all(text)))
    by_kind = {resource["kind"]: resource for resource in resources}
    assert len(by_kind) == len(resources)
    return by_kind


def pod(release):
    return release["Deployment"]["spec"]["template"]["spec"]


def container(release):
    [only] = pod(release)["containers"]
    return only


POD = {"metadata.name": "covers-streamcover-7d4b9c-x2x5z", "status.podIP": "127.0.0.1"}


def environment(release):
    variables = {}

    def expand(match):
        return "$" if match[0] == "$$" else variables.get(match[1], match[0])

    for entry in container(release)["env"]:
        assert entry["name"] not in variables
        text = (
            entry["value"] if "value" in entry else POD[entry["valueFrom"]["fieldRef"]["fieldPath"]]
        )
        variables[entry["name"]] = re.sub(r"\$\$|\$\((\w+)\)", expand, text)
    return variables


def settings(release):
    return load_settings(ServiceSettings, {}, environment(release), None)


def rules(release):
    [group] = release["PrometheusRule"]["spec"]["groups"]
    return {rule["alert"]: rule for rule in group["rules"]}


def scaler(release):
    [trigger] = release["ScaledObject"]["spec"]["triggers"]
    return trigger["metadata"]
