"""The chart's values.schema.json. Its `settings` and `secrets` come from the service's model."""

from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from deploy import DEPLOY
from streamcover.cli.options import is_secret
from streamcover.service.settings import ServiceSettings

Schema = dict[str, Any]

TEXT: Schema = {"type": "string"}
NAME: Schema = {"type": "string", "minLength": 1}
FLAG: Schema = {"type": "boolean"}
MAP: Schema = {"type": "object"}
LIST: Schema = {"type": "array", "items": MAP}
LABELS: Schema = {"type": "object", "additionalProperties": TEXT}
PORT: Schema = {"type": "integer", "minimum": 1, "maximum": 65535}
DURATION: Schema = {"type": "string", "pattern": "^([0-9]+(ms|[smhdw]))+$"}
# `--set` passes 0.1 as a string, so both types are allowed. The pattern checks only strings, and a
# minimum or maximum only numbers.
NUMBER: Schema = {"type": ["number", "string"], "pattern": r"^-?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?$"}

RELEASED = sorted((DEPLOY / "released_values").glob("*.yaml"))
"""The values of each release, oldest first."""
FIRST_VALUES: Schema = yaml.safe_load(RELEASED[0].read_text())

KEPT = ("type", "enum", "minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum")


def whole(least: int) -> Schema:
    return {"type": "integer", "minimum": least}


def fields(*required: str, **properties: Schema) -> Schema:
    """An object that refuses unknown keys, so that a misspelt value is not silently ignored."""
    schema = {"type": "object", "additionalProperties": False, "properties": properties}
    return schema | {"required": list(required)} if required else schema


def feature(**properties: Schema) -> Schema:
    return fields(enabled=FLAG, **properties)


def values_schema(values: Mapping[str, Any]) -> Schema:
    return {"$schema": "http://json-schema.org/draft-07/schema#"} | fields(
        "settings",
        settings=_settings(),
        secrets=_secrets(),
        **_workload(),
        **_options(),
        alerts=fields(**{name: _alert(name, alert) for name, alert in values["alerts"].items()}),
        # A parent chart passes these two down.
        enabled=FLAG,
        **{"global": MAP},
    )


def _settings() -> Schema:
    model = ServiceSettings.model_json_schema()["properties"]
    plain = [name for name, field in ServiceSettings.model_fields.items() if not is_secret(field)]
    own = {"http_port": PORT, "max_memory": {"type": ["integer", "string", "null"]}}
    # The chart sets it to each pod's name.
    own["instance_id"] = {"type": "null"}
    properties = {name: own.get(name) or _setting(model[name]) for name in plain}
    return fields("bootstrap_servers", "http_port", "shutdown_timeout", **properties)


def _setting(source: Schema) -> Schema:
    first = source.get("anyOf", [source])[0]
    schema = {key: first[key] for key in KEPT if key in first}
    if "enum" in schema:
        # YAML reads a bare `off` as false.
        return {"enum": [*schema["enum"], *[False] * ("off" in schema["enum"]), None]}
    if schema["type"] == "number":
        schema |= NUMBER
    elif schema["type"] == "array":
        schema |= {"type": ["array", "string"], "items": NAME}
    else:
        schema["type"] = [schema["type"]]
    return schema | {"type": [*schema["type"], "null"]}


def _secrets() -> Schema:
    reference = fields("name", "key", name=NAME, key=NAME)
    return fields(**dict.fromkeys(sorted(_file_settings()), reference))


def _file_settings() -> Iterator[str]:
    yield "api_token_file"
    yield from (name for name in ServiceSettings.model_fields if name.endswith("_file"))


def _workload() -> dict[str, Schema]:
    seconds = ("initialDelaySeconds", "periodSeconds", "timeoutSeconds", "failureThreshold")
    probe = fields(**dict.fromkeys(seconds, whole(1)))
    return {
        "image": fields(
            "repository",
            repository=NAME,
            tag=TEXT,
            digest={"type": "string", "pattern": "^(sha256:[0-9a-f]{64})?$"},
            pullPolicy={"enum": ["Always", "IfNotPresent", "Never"]},
        ),
        "replicaCount": whole(0),
        "terminationMarginSeconds": whole(1),
        "strategy": fields(type={"enum": ["RollingUpdate", "Recreate"]}, rollingUpdate=MAP),
        "progressDeadlineSeconds": whole(1),
        "minReadySeconds": whole(0),
        "probes": fields(startup=probe, liveness=probe, readiness=probe),
        "podDisruptionBudget": feature(
            maxUnavailable={"type": ["integer", "string"], "minimum": 0, "pattern": "^[0-9]+%$"},
            unhealthyPodEvictionPolicy={"enum": ["IfHealthyBudget", "AlwaysAllow"]},
        ),
        "service": fields(port=PORT, annotations=LABELS),
        "serviceAccount": fields(create=FLAG, name=TEXT, annotations=LABELS),
        **dict.fromkeys(("fullnameOverride", "priorityClassName"), TEXT),
        **dict.fromkeys(("resources", "podSecurityContext", "securityContext", "affinity"), MAP),
        **dict.fromkeys(("deploymentAnnotations", "podAnnotations"), LABELS),
        **dict.fromkeys(("podLabels", "nodeSelector"), LABELS),
        **dict.fromkeys(("imagePullSecrets", "tolerations", "topologySpreadConstraints"), LIST),
        **dict.fromkeys(("extraEnv", "extraVolumes", "extraVolumeMounts"), LIST),
    }


def _options() -> dict[str, Schema]:
    return {
        "serviceMonitor": feature(interval=DURATION, labels=LABELS),
        "metricsSelector": TEXT,
        "prometheusRule": feature(labels=LABELS, alertLabels=LABELS, runbookUrl=TEXT),
        "dashboard": feature(namespace=TEXT, labels=LABELS, annotations=LABELS),
        "networkPolicy": feature(
            httpFrom=LIST,
            kedaNamespace=TEXT,
            kafkaTo=LIST,
            kafkaPorts={"type": "array", "items": PORT},
            extraEgress=LIST,
        ),
        "keda": feature(
            prometheusAddress=TEXT,
            triggerMetadata=LABELS,
            authenticationRef=fields(name=NAME, kind=NAME),
            # With no replica, nothing would report the lag.
            minReplicas=whole(1),
            maxReplicas=whole(1),
            lagPerReplica=whole(1),
            behavior=MAP,
        ),
        "job": feature(
            args={"type": "array", "items": {"type": ["string", "number"]}},
            backoffLimit=whole(0),
            resources=MAP,
        ),
        "apply": feature(
            **dict.fromkeys(("command", "graph", "image", "stateClaim"), TEXT),
            concurrency=whole(1) | {"maximum": 1024},
            timeout=NUMBER | {"exclusiveMinimum": 0},
            dryRun=FLAG,
            **dict.fromkeys(("rules", "extraEnv", "egress"), LIST),
            serviceAccountAnnotations=LABELS,
            resources=MAP,
        ),
    }


def _alert(name: str, defaults: Mapping[str, Any]) -> Schema:
    """A field that came after the first release is optional, since an upgrade may lack it."""
    kinds = {"enabled": FLAG, "severity": NAME, "for": DURATION, "threshold": NUMBER}
    return fields(*FIRST_VALUES["alerts"].get(name, ()), **{key: kinds[key] for key in defaults})
