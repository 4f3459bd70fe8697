import json
import re
import tempfile
import textwrap
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from deploy import CHART, DEPLOY
from streamcover.cli.options import is_secret, variable_name
from streamcover.service.settings import ServiceSettings
from tests.deploy.api_server import api_server
from tests.deploy.chart import (
    OPTIONS,
    POD,
    RefusedError,
    container,
    environment,
    helm,
    pod,
    render,
    settings,
)
from tests.deploy.image import final_stage, image_environment
from tests.deploy.prometheus import DASHBOARD
from tests.deploy.tools import tool

SECURED = {
    "settings": {
        "security_protocol": "SASL_SSL",
        "sasl_mechanism": "SCRAM-SHA-512",
        "sasl_username": "covers",
    },
    "secrets": {
        "ssl_ca_file": {"name": "kafka-ca", "key": "ca.crt"},
        "sasl_password_file": {"name": "kafka-user", "key": "password"},
    },
}
EVERYTHING = """
image: {repository: example.com/streamcover, tag: "1.0"}
imagePullSecrets: [{name: registry}]
podDisruptionBudget: {maxUnavailable: 25%}
service: {port: 80, annotations: {a: b}}
serviceAccount: {annotations: {a: b}}
deploymentAnnotations: {a: b}
podAnnotations: {a: b}
podLabels: {team: graphs, app.kubernetes.io/name: not-this}
priorityClassName: high
nodeSelector: {pool: large}
tolerations: [{operator: Exists}]
affinity: {podAntiAffinity: {requiredDuringSchedulingIgnoredDuringExecution: [{topologyKey: zone}]}}
extraEnv: [{name: POD, valueFrom: {fieldRef: {fieldPath: metadata.name}}}]
extraVolumes: [{name: plugins, configMap: {name: plugins}}]
extraVolumeMounts: [{name: plugins, mountPath: /plugins}]
serviceMonitor: {enabled: true, labels: {release: monitoring}}
prometheusRule: {enabled: true, labels: {release: monitoring}, alertLabels: {team: graphs}}
dashboard: {enabled: true, namespace: monitoring, annotations: {grafana_folder: Graphs}}
networkPolicy:
  enabled: true
  kafkaTo: [{podSelector: {}}]
  extraEgress: [{ports: [{port: 443}]}]
keda:
  enabled: true
  prometheusAddress: http://prometheus:9090
  triggerMetadata: {authModes: bearer}
  authenticationRef: {name: prometheus}
"""
CUSTOM = {"ServiceMonitor", "PrometheusRule", "ScaledObject"}

SASL = {"security_protocol": "SASL_SSL", "sasl_username": "covers"}


@pytest.fixture(scope="module")
def plain():
    return render()


@pytest.fixture(scope="module")
def full():
    return render(yaml.safe_load(EVERYTHING) | SECURED)


@pytest.mark.filterwarnings("ignore:Prefer using dashboardv2")
def test_generated_files_are_current():
    from deploy.__main__ import generated_files

    tool("helm")
    stale = [path.name for path, text in generated_files().items() if path.read_text() != text]
    assert not stale, "run `python -m deploy`"


def test_helm_lint_passes():
    assert "0 chart(s) failed" in helm("lint", "--strict", CHART, values=EVERYTHING)


def test_the_chart_has_the_version_of_the_package(plain):
    version = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]["version"]
    assert container(plain)["image"] == f"streamcover:{version}"


def test_the_options_are_off_until_asked_for(plain, full):
    assert set(plain) == {"Deployment", "Service", "ServiceAccount", "PodDisruptionBudget"}
    assert set(full) == set(plain) | CUSTOM | {"ConfigMap", "NetworkPolicy"}


@pytest.mark.parametrize("version", ["1.27", kubernetes_validate.latest_version()])
def test_kubernetes_accepts_the_built_in_resources(plain, full, version):
    for resource in [*plain.values(), *full.values()]:
        if resource["kind"] not in CUSTOM:
            checked = kubernetes_validate.validate(resource, version, strict=True)
            assert version.startswith(checked)


def test_the_operators_accept_the_custom_resources(full):
    from cloudcoil.models.keda.v1alpha1 import ScaledObject
    from cloudcoil.models.prometheus_operator.v1 import PrometheusRule, ServiceMonitor

    for model in (ScaledObject, PrometheusRule, ServiceMonitor):
        resource = full[model.__name__]
        # The models drop unknown fields, so a misspelt one does not come back.
        kept = model.model_validate(resource).model_dump(by_alias=True, exclude_unset=True)
        assert kept == resource


def test_every_selector_finds_its_target_and_no_other_release(full):
    def labels(release):
        return release["Deployment"]["spec"]["template"]["metadata"]["labels"]

    other = render(release="other")
    for selector in (
        full["Service"]["spec"]["selector"],
        full["Deployment"]["spec"]["selector"]["matchLabels"],
        full["PodDisruptionBudget"]["spec"]["selector"]["matchLabels"],
        full["NetworkPolicy"]["spec"]["podSelector"]["matchLabels"],
        pod(full)["topologySpreadConstraints"][0]["labelSelector"]["matchLabels"],
    ):
        assert selector.items() <= labels(full).items()
        assert not selector.items() <= labels(other).items()
    monitor, service = full["ServiceMonitor"]["spec"], full["Service"]
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert monitor["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]
    assert service["spec"]["ports"][0]["targetPort"] == container(full)["ports"][0]["name"]
    assert pod(full)["serviceAccountName"] == full["ServiceAccount"]["metadata"]["name"]


def test_the_pod_is_restricted(plain):
    outer, inner = pod(plain)["securityContext"], container(plain)["securityContext"]
    assert outer["runAsNonRoot"] is True
    assert f"{outer['runAsUser']}:{outer['runAsGroup']}" == final_stage()["USER"]
    assert outer["seccompProfile"] == {"type": "RuntimeDefault"}
    assert inner["allowPrivilegeEscalation"] is False
    assert inner["readOnlyRootFilesystem"] is True
    assert inner["capabilities"] == {"drop": ["ALL"]}
    assert pod(plain)["automountServiceAccountToken"] is False
    assert pod(plain)["enableServiceLinks"] is False
    assert container(plain)["resources"]["limits"]["memory"]


def test_only_readiness_waits_for_a_restore(plain):
    probes = {k: v["httpGet"]["path"] for k, v in container(plain).items() if k.endswith("Probe")}
    assert probes == {
        "startupProbe": "/healthz",
        "livenessProbe": "/healthz",
        "readinessProbe": "/readyz",
    }
    assert settings(plain).http_host == image_environment()["STREAMCOVER_HTTP_HOST"]


def test_pods_have_lasting_names_and_standbys_and_outlast_a_drain_while_they_restore(plain):
    assert (settings(plain).instance_id, settings(plain).standby_replicas) == (
        POD["metadata.name"],
        1,
    )
    assert plain["Deployment"]["spec"]["strategy"]["rollingUpdate"]["maxUnavailable"] == 0
    assert plain["PodDisruptionBudget"]["spec"]["unhealthyPodEvictionPolicy"] == "IfHealthyBudget"
    own = {"extraEnv": [{"name": "STREAMCOVER_INSTANCE_ID", "value": "mine"}]}
    got = settings(render(own | {"settings": {"max_memory": "1Gi"}}))
    assert (got.instance_id, got.max_memory) == ("mine", 2**30)


def test_a_registry_gets_a_folder_to_compile_schemas_in():
    release = render({"settings": {"schema_registry_url": "http://registry:8081"}})
    [mount], [volume] = container(release)["volumeMounts"], pod(release)["volumes"]
    assert (mount["name"], "emptyDir" in volume) == (volume["name"], True)
    assert mount["mountPath"] in tempfile._candidate_tempdir_list()


@pytest.mark.parametrize("timeout", ["20", "0.5", "90.5", "3600"])
def test_the_grace_period_is_above_the_shutdown_deadline(timeout):
    release = render({}, f"--set=settings.shutdown_timeout={timeout}")
    assert settings(release).shutdown_timeout == float(timeout)
    assert 15 <= pod(release)["terminationGracePeriodSeconds"] - float(timeout) < 16


def test_a_changed_setting_starts_a_rollout_and_nothing_else_does(plain):
    assert pod(render({"settings": {"effort": "thorough"}})) != pod(plain)
    scaled = render({"replicaCount": 5} | OPTIONS)["Deployment"]["spec"]["template"]
    assert scaled == plain["Deployment"]["spec"]["template"]


def test_the_default_of_every_setting_reaches_the_service_unchanged():
    plain = {name for name, field in ServiceSettings.model_fields.items() if not is_secret(field)}
    defaults = ServiceSettings().model_dump(mode="json", include=plain)
    release = render({"settings": defaults})
    assert settings(release) == ServiceSettings(instance_id=POD["metadata.name"])
    given = {variable_name(name) for name, value in defaults.items() if value is not None}
    assert set(environment(release)) == given | {"STREAMCOVER_INSTANCE_ID"}


def test_awkward_values_reach_the_service_as_written():
    values = r"""
    settings:
      max_edges: 50000000
      default_cost: 1.0e-9
      default_capacity: 0.3
      ttl: 31536000
      effort: off
      tombstones: false
      max_time_ahead: 0
      input_topics: [edges, more-edges]
      default_graph: "a: \"b\" $$ $(STREAMCOVER_HTTP_HOST) {{ c }}\n<é>"
      http_port: 8080
    """
    release = render(values, "--set=settings.epsilon=0.1", "--set=settings.max_graphs=20000000")
    got = settings(release)
    assert (got.max_edges, got.max_graphs, got.ttl) == (50_000_000, 20_000_000, 31_536_000)
    assert (got.default_cost, str(got.default_capacity), got.epsilon) == (1e-9, "0.3", 0.1)
    assert (got.effort, got.tombstones, got.max_time_ahead) == ("off", False, 0)
    assert got.input_topics == ("edges", "more-edges")
    assert got.default_graph == 'a: "b" $$ $(STREAMCOVER_HTTP_HOST) {{ c }}\n<é>'
    assert got.http_port == container(release)["ports"][0]["containerPort"] == 8080


def mounted_secrets(release):
    [mount], [volume] = container(release)["volumeMounts"], pod(release)["volumes"]
    assert mount["name"] == volume["name"]
    assert "subPath" not in mount, "a renewed Secret would not reach the pod"
    return {
        Path(mount["mountPath"], item["path"]): (source["secret"]["name"], item["key"])
        for source in volume["projected"]["sources"]
        for item in source["secret"]["items"]
    }


def test_secrets_arrive_as_files():
    release = render(SECURED)
    files, got = mounted_secrets(release), settings(release)
    assert files[got.ssl_ca_file] == ("kafka-ca", "ca.crt")
    assert files[got.sasl_password_file] == ("kafka-user", "password")


def test_the_api_token_arrives_as_a_file():
    release = render({"secrets": {"api_token_file": {"name": "api", "key": "token"}}})
    path = Path(environment(release)["STREAMCOVER_API_TOKEN_FILE"])
    assert mounted_secrets(release) == {path: ("api", "token")}


def test_no_secret_can_be_given_by_value():
    schema = json.loads((CHART / "values.schema.json").read_text())["properties"]
    secrets = [name for name, field in ServiceSettings.model_fields.items() if is_secret(field)]
    assert secrets
    for name in secrets:
        assert name not in schema["settings"]["properties"]
        assert f"{name}_file" in schema["secrets"]["properties"]


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"replicas": 3}, "replicas"),
        ({"settings": {"max_edge": 5}}, "max_edge"),
        ({"settings": {"sasl_password": "in the clear"}}, "sasl_password"),
        ({"settings": {"instance_id": "one-for-all"}}, "instance_id"),
        ({"settings": {"effort": "hard"}}, "effort"),
        ({"settings": {"epsilon": 2}}, "epsilon"),
        ({"settings": {"shutdown_timeout": "30s"}}, "shutdown_timeout"),
        ({"settings": {"shutdown_timeout": None}}, "shutdown_timeout"),
        ({"settings": {"http_port": 0}}, "http_port"),
        ({"terminationMarginSeconds": 0}, "terminationMarginSeconds"),
        ({"secrets": {"sasl_password_file": {"name": "kafka"}}}, "key"),
        (SECURED | {"settings": {"ssl_ca_file": "/ca.pem"}}, "both settings and secrets"),
        ({"alerts": {"down": {"for": "soon"}}}, "down"),
        ({"settings": {"api_enabled": True}}, "set secrets.api_token_file"),
        ({"settings": {"security_protocol": "SASL_SSL"}}, "needs settings.sasl_mechanism"),
        ({"settings": SASL | {"sasl_mechanism": "PLAIN"}}, "secrets.sasl_password_file"),
        ({"settings": SASL | {"sasl_mechanism": "OAUTHBEARER"}}, "secrets.sasl_token_file"),
        ({"settings": {"repartition_spread": 2}}, "needs settings.repartition"),
        ({"keda": {"enabled": True}}, "prometheusAddress"),
        ({"keda": OPTIONS["keda"] | {"minReplicas": 0}}, "minReplicas"),
        ({"keda": OPTIONS["keda"] | {"minReplicas": 9}}, "above keda.maxReplicas"),
    ],
)
def test_a_mistake_is_refused_by_name(values, named):
    with pytest.raises(RefusedError, match=named):
        render(values)


def test_a_first_install_must_say_where_its_image_is():
    with pytest.raises(RefusedError, match="no image is published"):
        render(image=False)
    for flag in ("--is-upgrade", "--set=image.tag=mine", "--set=image.repository=example.com/s"):
        assert "Deployment" in render(None, flag, image=False)


@pytest.mark.parametrize("name", ["API_TOKEN", "CONFIG"])
def test_a_token_may_come_from_outside_the_settings(name):
    source = {
        "name": f"STREAMCOVER_{name}",
        "valueFrom": {"secretKeyRef": {"name": "s", "key": "k"}},
    }
    release = render({"settings": {"api_enabled": True}, "extraEnv": [source]})
    assert container(release)["env"][-1] == source


def test_an_upgrade_with_keda_keeps_the_replicas_that_run(tmp_path):
    installed = render(OPTIONS)
    installed["Deployment"]["spec"]["replicas"] = 5
    with api_server(tmp_path, installed) as kubeconfig:
        flags = ["--is-upgrade", "--dry-run=server", "--disable-openapi-validation"]
        flags.append(f"--kubeconfig={kubeconfig}")
        assert render(OPTIONS, *flags)["Deployment"]["spec"]["replicas"] == 5
    assert render(OPTIONS, "--is-upgrade")["Deployment"]["spec"]["replicas"] == 2


def test_keda_alone_sets_the_replicas(plain, full):
    assert plain["Deployment"]["spec"]["replicas"] == 2
    assert "replicas" not in full["Deployment"]["spec"]
    target = full["ScaledObject"]["spec"]["scaleTargetRef"]
    assert target["name"] == full["Deployment"]["metadata"]["name"]


def test_the_network_policy_opens_dns_and_the_brokers_ports():
    values = {
        "settings": {"bootstrap_servers": "a:9093, [::1]:9094,b:9093,c"},
        "networkPolicy": {"enabled": True, "httpFrom": []},
    }
    policy = render(values)["NetworkPolicy"]["spec"]
    opened = [[port["port"] for port in rule["ports"]] for rule in policy["egress"]]
    assert opened == [[53, 53], [9093, 9094, 9092]]
    assert "Ingress" in policy["policyTypes"]
    assert "ingress" not in policy


def test_with_the_api_replicas_know_their_addresses_and_may_reach_each_other():
    values = {
        "settings": {"api_enabled": True, "http_port": 8000},
        "secrets": {"api_token_file": {"name": "api", "key": "token"}},
        "networkPolicy": {"enabled": True, "httpFrom": []},
    }
    release = render(values)
    policy = release["NetworkPolicy"]["spec"]
    replicas = [{"podSelector": release["Deployment"]["spec"]["selector"]}]
    assert policy["ingress"] == [{"from": replicas, "ports": [{"port": "http", "protocol": "TCP"}]}]
    assert {"to": replicas, "ports": [{"port": 8000, "protocol": "TCP"}]} in policy["egress"]

    def hosts(release):
        variables = container(release)["env"]
        return [each for each in variables if each.pop("name").endswith("API_ADVERTISED_HOST")]

    assert hosts(release) == [{"valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}]
    assert hosts(render()) == []
    values["extraEnv"] = [{"name": "STREAMCOVER_API_ADVERTISED_HOST", "value": "mine"}]
    assert hosts(render(values)) == [{"value": "mine"}]


def test_the_config_map_holds_the_dashboard(full):
    assert json.loads(full["ConfigMap"]["data"]["streamcover.json"]) == DASHBOARD
    assert full["ConfigMap"]["metadata"]["labels"]["grafana_dashboard"] == "1"


def test_the_manuals_values_are_accepted():
    examples = re.findall(
        r"```yaml\n(.*?)```", (DEPLOY.parent / "docs/guides/deploy.md").read_text(), re.S
    )
    assert examples
    for example in examples:
        assert settings(render(textwrap.dedent(example))).bootstrap_servers
