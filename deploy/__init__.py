"""Generates the deployment files that follow from the source. It is not installed with the package.

The chart's `values.yaml` and templates, `dashboard.py` and the service's settings are the sources.
`python -m deploy` makes the chart's schema, its list of added values, the dashboard's JSON and the
plain Prometheus rules from them, so that each fact is written once.
"""

from pathlib import Path

DEPLOY = Path(__file__).parent
CHART = DEPLOY / "helm" / "streamcover"
