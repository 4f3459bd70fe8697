// Cost and lower bound over the time that the page has been open.

import { boundOf, clock, compact, number } from "./format.js";

const MAX_POINTS = 900;
const LEAST_SECONDS = 10;
const MARGIN = { top: 8, right: 8, bottom: 20, left: 42 };

const histories = new Map();
const svg = d3.select("#chart");
const [yAxis, xAxis] = [0, 1].map(() => svg.append("g").attr("class", "axis"));
const [gap, bound, cost] = ["gap", "bound", "cost"].map((name) => svg.append("path").attr("class", name));

/** Adds a point to the history of each of these graphs, and forgets all other graphs. */
export function record(graphs) {
  const time = Date.now() / 1000;
  const latest = new Map(graphs.map((graph) => [graph.graph, graph]));
  for (const name of histories.keys()) if (!latest.has(name)) histories.delete(name);
  for (const [name, graph] of latest) {
    const points = histories.get(name) ?? [];
    points.push({ time, cost: graph.cost, bound: boundOf(graph) });
    histories.set(name, points.slice(-MAX_POINTS));
  }
}

export function showChart(name) {
  const points = histories.get(name) ?? [];
  const last = points.at(-1);
  svg.attr("visibility", last ? null : "hidden");
  if (!last) return;
  const { width, height } = svg.node().getBoundingClientRect();
  const [left, right, floor] = [MARGIN.left, width - MARGIN.right, height - MARGIN.bottom];
  const start = Math.min(points[0].time, last.time - LEAST_SECONDS);
  const x = d3.time.scale().domain([start * 1000, last.time * 1000]).range([left, right]);
  const y = d3.scale.linear().domain([0, d3.max(points, (p) => p.cost) || 1]).nice(3).range([floor, MARGIN.top]);
  const across = (point) => x(point.time * 1000);
  const times = x.ticks(Math.max(2, width / 130)).filter((time) => x(time) < right - 20);

  yAxis.attr("transform", `translate(${left})`)
    .call(d3.svg.axis().scale(y).orient("left").ticks(3).tickSize(left - right).tickPadding(6).tickFormat(compact));
  xAxis.attr("transform", `translate(0,${floor})`)
    .call(d3.svg.axis().scale(x).tickValues(times).tickSize(4).tickFormat((time) => clock(time / 1000)));
  gap.attr("d", d3.svg.area().x(across).y0((p) => y(p.bound)).y1((p) => y(p.cost))(points));
  bound.attr("d", d3.svg.line().x(across).y((p) => y(p.bound))(points));
  cost.attr("d", d3.svg.line().x(across).y((p) => y(p.cost))(points));
  svg.attr("aria-label", `Since ${clock(points[0].time)} the cost has gone from ${number(points[0].cost)} ` +
    `to ${number(last.cost)}. The lower bound is ${number(last.bound)}.`);
}
