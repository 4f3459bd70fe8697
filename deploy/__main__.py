"""`python -m deploy` rewrites the generated files. A test fails when one is out of date."""

import json
import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import yaml

from deploy import CHART, DEPLOY
from deploy.added_values import added_values
from deploy.dashboard import dashboard_json
from deploy.values_schema import values_schema

RULES_HEADER = "# Generated from the Helm chart by `python -m deploy`. Do not edit.\n"


def generated_files() -> dict[Path, str]:
    values = yaml.safe_load((CHART / "values.yaml").read_text())
    return {
        CHART / "values.schema.json": json.dumps(values_schema(values), indent=2) + "\n",
        CHART / "added-values.yaml": added_values(values),
        CHART / "dashboards" / "streamcover.json": dashboard_json(values["alerts"]),
        DEPLOY / "prometheus" / "alerts.yml": rules_file(),
    }


def rules_file() -> str:
    """The chart's alerts, for a plain Prometheus that scrapes the job `streamcover`."""
    helm = shutil.which("helm", path=os.pathsep.join([*os.get_exec_path(), f"{sys.prefix}/bin"]))
    if helm is None:
        sys.exit("Helm is missing: `python -m tests.deploy.tools` installs it.")
    command = [helm, "template", str(CHART), "--show-only=templates/prometheusrule.yaml"]
    command += ["--skip-schema-validation", "--set=prometheusRule.enabled=true", "--is-upgrade"]
    command += ['--set=metricsSelector=job="streamcover"']
    resource = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return RULES_HEADER + textwrap.dedent(resource.partition("\nspec:\n")[2]).strip() + "\n"


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text)
