"""The three kinds of panel that the dashboard is made of."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.models.common import (
    BigValueColorMode,
    BigValueGraphMode,
    DataSourceRef,
    GraphThresholdsStyleMode,
    LegendDisplayMode,
    LegendPlacement,
    SortOrder,
    TooltipDisplayMode,
    VisibilityMode,
)
from grafana_foundation_sdk.models.dashboard import (
    DataTransformerConfig,
    DynamicConfigValue,
    Threshold,
    ThresholdsMode,
)
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = DataSourceRef(type_val="prometheus", uid="${datasource}")

_COLUMN_PIXELS = 70
"""Grafana's default minimum width of 150 would push the last columns off the screen."""
_OWNER_PIXELS = 190


class Column(NamedTuple):
    title: str
    unit: str
    query: str


def figure(
    title: str,
    text: str,
    unit: str,
    query: str,
    warn: float | None = None,
    *,
    absent: str = "text",
) -> stat.Panel:
    """Show one number as of now, so that a series that has gone is not shown as current.

    `absent` is the colour for that case.
    """
    return (
        stat.Panel()
        .title(title)
        .description(text)
        .datasource(SOURCE)
        .unit(unit)
        .no_value("no data")
        .span(4)
        .height(4)
        .with_target(_target(0, query).instant())
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(BigValueGraphMode.NONE)
        .color_mode(BigValueColorMode.NONE if warn is None else BigValueColorMode.VALUE)
        .thresholds(_thresholds(warn, absent))
    )


def graph(
    title: str, text: str, unit: str, queries: Mapping[str, str], warn: float | None = None
) -> timeseries.Panel:
    """Plot `queries`, which map each legend to its PromQL. A dashed line marks `warn`."""
    legend = common.VizLegendOptions().show_legend(True).display_mode(LegendDisplayMode.LIST)
    tooltip = common.VizTooltipOptions().mode(TooltipDisplayMode.MULTI).sort(SortOrder.DESCENDING)
    line = GraphThresholdsStyleMode.OFF if warn is None else GraphThresholdsStyleMode.DASHED
    panel = (
        timeseries.Panel()
        .title(title)
        .description(text)
        .datasource(SOURCE)
        .unit(unit)
        .axis_soft_min(0)
        .span(8)
        .height(8)
        .fill_opacity(8)
        .show_points(VisibilityMode.NEVER)
        .legend(legend.placement(LegendPlacement.BOTTOM))
        .tooltip(tooltip)
        .thresholds(_line_at(warn))
        .thresholds_style(common.GraphThresholdsStyleConfig().mode(line))
    )
    for index, (name, query) in enumerate(queries.items()):
        panel.with_target(_target(index, query).range().legend_format(name))
    return panel if warn is None else panel.axis_soft_max(warn)


def listing(title: str, text: str, labels: Sequence[str], columns: Sequence[Column]) -> table.Panel:
    """Queries side by side, with a row for each value of the labels that they share."""
    names = {label: label.capitalize() for label in labels}
    names |= {f"Value #{_reference(i)}": column.title for i, column in enumerate(columns)}
    layout = {
        "excludeByName": {"Time": True},
        "indexByName": {name: place for place, name in enumerate(names)},
        "renameByName": names,
    }
    panel = (
        table.Panel()
        .title(title)
        .description(text)
        .datasource(SOURCE)
        .unit("none")
        .span(24)
        .min_width(_COLUMN_PIXELS)
        .height(8)
        .with_transformation(DataTransformerConfig(id_val="merge", options={}))
        .with_transformation(DataTransformerConfig(id_val="organize", options=layout))
    )
    width = DynamicConfigValue(id_val="custom.width", value=_OWNER_PIXELS)
    panel.override_by_name("Instance", [width])
    for index, column in enumerate(columns):
        panel.with_target(_target(index, column.query).instant().format(PromQueryFormat.TABLE))
        unit = DynamicConfigValue(id_val="unit", value=column.unit)
        panel.override_by_name(column.title, [unit])
    return panel


def _reference(index: int) -> str:
    return chr(ord("A") + index)


def _target(index: int, query: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().ref_id(_reference(index)).datasource(SOURCE).expr(query)


def _line_at(warn: float | None) -> dashboard.ThresholdsConfig:
    steps = [Threshold(color="text"), *[Threshold(value=warn, color="orange")] * (warn is not None)]
    return dashboard.ThresholdsConfig().mode(ThresholdsMode.ABSOLUTE).steps(steps)


def _thresholds(warn: float | None, absent: str) -> dashboard.ThresholdsConfig:
    """Grafana gives a missing value the colour of the first step, so that is never green."""
    steps = [Threshold(color=absent)]
    if warn is not None:
        steps += [Threshold(value=0, color="green"), Threshold(value=warn, color="orange")]
    return dashboard.ThresholdsConfig().mode(ThresholdsMode.ABSOLUTE).steps(steps)
