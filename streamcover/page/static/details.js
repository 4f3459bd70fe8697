// The card beside the graph. It shows the chosen vertex or edge, or else the costliest vertices.

import { Problem } from "./api.js";
import { chooseEdge, chooseVertex } from "./choice.js";
import { distinct, edgeKey } from "./drawing.js";
import { counted, fullness, number, percent, warningOf } from "./format.js";
import { idText, shortId } from "./ids.js";
import { hide, makeTable, numeric, showFigures, write } from "./tables.js";

const COSTLIEST = 20;
const ENDS_SHOWN = 3;

const numbered = (edge) => Number.isInteger(edge.copy);
const inCopy = (edge) => (numbered(edge) ? `, copy ${edge.copy}` : "");
export const placeOf = (edge) => shortId(edge.owner, 40) + inCopy(edge);

const vertices = (title, ids) => ({ title, ids, choose: (id) => chooseVertex(id), kind: "wide" });
const otherEnds = (row) => (row.others.length ? row.others.slice(0, ENDS_SHOWN) : [row.of]);
const edgeId = { title: "Id", ids: (row) => (row.id === null ? [] : [row.id]), choose: chooseEdge };
const demand = { ...numeric("Demand", (row) => number(row.demand)), kind: "number narrow" };
const rowKey = (row) => JSON.stringify([row.of, edgeKey(row)]);

const tables = {
  costliest: makeTable("#costliest", (row) => row.vertex, [
    { ...vertices("Vertex", (row) => [row.vertex]), kind: "half" },
    numeric("Copies", (row) => number(row.copies)),
    numeric("Cost", (row) => number(row.copies * row.cost)),
    numeric("Full", (row) => percent(fullness(row))),
  ]),
  edges: makeTable("#edges", rowKey, [
    vertices("Edge to", otherEnds),
    { title: "Served", text: (row) => (row.owner === row.of ? `here${inCopy(row)}` : `by ${placeOf(row)}`), kind: "wraps" },
    edgeId,
    demand,
  ]),
  served: makeTable("#served", rowKey, [
    {
      title: "Serves",
      ids: (row) => (row.id === null ? otherEnds(row) : [row.id]),
      choose: (id, row) => (row.id === null ? chooseVertex(id) : chooseEdge(id)),
      kind: "half",
    },
    numeric("Copy", (row) => (numbered(row) ? String(row.copy) : "any")),
    numeric("Choices", (row) => number(row.endpoints.length)),
    demand,
  ]),
  ends: makeTable("#ends", (row) => row.id, [
    { ...vertices("Endpoint", (row) => [row.id]), kind: "half" },
    { title: "Role", text: (row) => row.role },
  ]),
};

function showCard(id, reply, table, figures = []) {
  write("#vertex-name", id ? shortId(id, 200) : "Costliest vertices").attr("title", id && idText(id));
  write("#vertex-note", reply instanceof Problem ? reply.message : "").classed("bad", false);
  hide("#close", !id);
  hide("#copies", !reply?.loads?.length);
  for (const name of Object.keys(tables)) hide(`#${name}`, name !== table);
  showFigures("#terms", figures);
}

export function showCostliest({ vertices: all = [], ranked = true }) {
  showCard(null, null, "costliest");
  const note = ranked ? "" : "A costlier vertex may have been missed.";
  tables.costliest(all.filter((each) => each.copies).slice(0, COSTLIEST), { note });
}

export function showEdge(id, edge) {
  if (edge instanceof Problem) return showCard(id, edge, null);
  const copy = numbered(edge) ? [["Copy", String(edge.copy)]] : [];
  showCard(id, edge, "ends", [["Demand", number(edge.demand)], ["Endpoints", number(edge.endpoints.length)], ...copy]);
  const others = edge.endpoints.filter((end) => end !== edge.owner).map((end) => ({ id: end, role: "could serve it" }));
  return tables.ends([{ id: edge.owner, role: "serves it" }, ...others]);
}

/** Shows a vertex. With `served`, the reply has only the edges that it, or its `copy`, serves. */
export function showVertex(id, vertex, served, copy) {
  if (vertex instanceof Problem) return showCard(id, vertex, null);
  const table = served ? "served" : "edges";
  showCard(id, vertex, table, terms(vertex));
  write("#vertex-note", warningOf(vertex)).classed("bad", vertex.excess > 0);
  showCopies(vertex, copy);
  const rows = distinct(vertex.edges).map((edge) => ({ ...edge, of: id, others: edge.endpoints.filter((end) => end !== id) }));
  if (served) rows.sort((a, b) => a.copy - b.copy || (a.id ?? "").localeCompare(b.id ?? "", "en", { numeric: true }));
  return tables[table](rows, { note: edgesNote(vertex, rows.length, served, copy) });
}

function edgesNote(vertex, shown, served, copy) {
  if (copy !== null) return `Copy ${copy} serves ${vertex.next ? "at least " : ""}${counted(shown, "edge", "edges")}.`;
  if (!shown) return served ? "It serves no edges." : "It has no edges.";
  const all = served ? vertex.served : vertex.degree;
  return shown < all ? `${number(shown)} of its ${number(all)} edges.` : "";
}

/** A button for each numbered copy, which lists only that copy's edges until it is pressed again. */
function showCopies({ vertex, loads, capacity, copies, max_copies: limit }, chosen) {
  const buttons = d3.select("#copies").selectAll("button").data(loads ?? []);
  buttons.enter().append("button").text((_, index) => index);
  buttons.exit().remove();
  const isChosen = (index) => String(index) === chosen;
  const describe = (load, index) => `Copy ${index}: load ${number(load)}${capacity ? ` of ${number(capacity)}` : ""}`;
  buttons.attr({ title: describe, "aria-label": describe, "aria-pressed": (_, index) => isChosen(index) })
    .classed("over", (load, index) => index >= (limit ?? Infinity) || load > (capacity ?? Infinity))
    .style("--full", (load) => percent(capacity ? Math.min(1, load / capacity) : Math.sign(load)))
    .on("click", (_, index) => chooseVertex(vertex, isChosen(index) ? null : index));
  d3.select("#copies").attr("data-more", loads?.length < copies ? `and ${number(copies - loads.length)} more` : null);
}

function terms(vertex) {
  return [
    ["Copies", number(vertex.copies)],
    ["Load", number(vertex.load)],
    ["Full", percent(fullness(vertex))],
    ["Cost of a copy", number(vertex.cost)],
    ["Capacity", vertex.capacity === null ? "unlimited" : number(vertex.capacity)],
    ["Most copies", vertex.max_copies === null ? "unlimited" : number(vertex.max_copies)],
  ];
}
