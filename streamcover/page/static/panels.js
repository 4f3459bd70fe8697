// The figures and the tables around the drawing.

import { Problem } from "./api.js";
import { distinct, edgeKey } from "./drawing.js";
import { clock, compact, counted, fullness, number, percent, printable, ratio } from "./format.js";
import { makeTable, showFigures } from "./tables.js";

const COSTLIEST = 20;
const ENDS_SHOWN = 3;

const numeric = (title, text, tone) => ({ title, text, tone, kind: "number" });
const write = (selector, text) => d3.select(selector).text(text);
const hide = (selector, hidden) => d3.select(selector).property("hidden", hidden);

function certifiedRatio({ cost, limited_bound: bound }) {
  if (bound) return cost / bound;
  return cost ? null : 1;
}

export class Panels {
  constructor(chooseGraph, chooseVertex) {
    const vertices = (title, ids) => ({ title, ids, choose: chooseVertex, kind: "wide" });
    this.graphs = makeTable("#graphs", (row) => row.graph, [
      { title: "Graph", ids: (row) => [row.graph], choose: chooseGraph, kind: "wide" },
      numeric("Edges", (row) => compact(row.edges)),
      numeric("Cost", (row) => compact(row.cost)),
      numeric("Ratio", (row) => ratio(row.ratio)),
      numeric("Lag", (row) => compact(row.lag)),
    ]);
    this.costliest = makeTable("#costliest", (row) => row.vertex, [
      vertices("Vertex", (row) => [row.vertex]),
      numeric("Copies", (row) => number(row.copies)),
      numeric("Cost", (row) => number(row.copies * row.cost)),
      numeric("Full", (row) => percent(fullness(row))),
    ]);
    this.edges = makeTable("#edges", (row) => JSON.stringify([row.of, edgeKey(row)]), [
      vertices("Edge to", (row) => (row.others.length ? row.others.slice(0, ENDS_SHOWN) : [row.of])),
      { title: "Served", text: (row) => (row.owner === row.of ? "here" : `by ${printable(row.owner, 200)}`) },
      { title: "Id", text: (row) => printable(row.id ?? "–", 200) },
      numeric("Demand", (row) => number(row.demand)),
    ]);
    this.deltas = makeTable("#deltas", (row) => JSON.stringify([row.partition, row.time, row.vertex]), [
      { title: "Time", kind: "time", text: (row) => clock(row.time) },
      vertices("Vertex", (row) => [row.vertex]),
      numeric("Change", (row) => (row.delta < 0 ? "−" : "+") + number(Math.abs(row.delta)), (row) => (row.delta < 0 ? "bad" : "good")),
      numeric("Copies", (row) => number(row.copies)),
    ]);
  }

  showGraphs({ graphs, next }, chosen) {
    const rows = graphs.toSorted((a, b) => a.graph.localeCompare(b.graph, "en", { numeric: true }));
    this.graphs(rows, { chosen, note: next ? "There are more. Open one by its name." : "" });
    hide("#open", !next);
    const row = chosen !== this.listed && document.querySelector("#graphs .chosen");
    if (row) row.closest(".scroll").scrollTop = row.offsetTop - 2 * row.offsetHeight;
    this.listed = chosen;
  }

  showTotals(name, graph) {
    write("#graph-name", printable(name, 200));
    document.title = `${printable(name, 60)} · streamcover`;
    showFigures("#figures", graph instanceof Problem ? [] : [
      ["Cost", number(graph.cost), "What all the copies cost"],
      ["Lower bound", number(graph.limited_bound), "No cover within the limits costs less"],
      ["Certified ratio", ratio(certifiedRatio(graph)), "The cover costs at most this many times the cheapest"],
      ["Copies", number(graph.copies)],
      ["Edges", number(graph.edges)],
      ["Lag", number(graph.lag), "Records that wait on this graph's partitions"],
    ]);
  }

  showCaption(sketch, graph, vertex) {
    if (sketch instanceof Problem) return write("#shows", sketch.message);
    const size = `${counted(sketch.vertices.length, "vertex", "vertices")} and ${counted(sketch.edges.length, "edge", "edges")}`;
    const share = `${number(sketch.edges.length)} of ${number(graph.edges ?? null)} edges`;
    const costliest = sketch.ranked ? "The costliest vertices" : "The costliest vertices found so far";
    const caption = {
      everything: `The whole graph: ${size}.`,
      costliest: `${costliest} and some of their neighbours: ${share}. Find a vertex to see its own.`,
      neighbourhood: `The neighbourhood of ${printable(vertex ?? "", 40)}: ${share}.`,
    }[sketch.shows];
    const options = d3.select("#known").selectAll("option").data(sketch.vertices.map((each) => each.vertex), String);
    options.enter().append("option").attr("value", String);
    options.exit().remove();
    return write("#shows", sketch.parts.length > 1 ? `${caption} Joined from ${sketch.parts.length} partitions.` : caption);
  }

  /** With no vertex chosen, its place lists the costliest. */
  showVertex(id, vertex, sketch) {
    const found = vertex && !(vertex instanceof Problem);
    write("#vertex-name", id ? printable(id, 200) : "Costliest vertices").attr("title", id && printable(id));
    write("#vertex-note", vertex instanceof Problem ? vertex.message : "");
    hide("#close", !id);
    hide("#costliest", Boolean(id));
    hide("#edges", !found);
    if (!id) this.costliest((sketch.vertices ?? []).filter((each) => each.copies).slice(0, COSTLIEST));
    showFigures("#terms", found ? terms(vertex) : []);
    if (!found) return;
    const rows = distinct(vertex.edges).map((edge) => ({ ...edge, of: id, others: edge.endpoints.filter((end) => end !== id) }));
    const note = vertex.next ? `${number(rows.length)} of its ${number(vertex.degree)} edges.` : "";
    this.edges(rows, { note: rows.length ? note : "It has no edges." });
  }

  showRecent({ deltas, dead_letters: letters }) {
    this.deltas(deltas, { note: deltas.length ? "" : "None lately." });
    const key = (letter) => JSON.stringify([letter.topic, letter.partition, letter.offset]);
    const items = d3.select("#letters").selectAll("li").data(letters.length ? letters : [{}], key);
    const added = items.enter().append("li");
    added.filter((letter) => !letter.reason).attr("class", "note").text("None. Rejected records show here, with their causes.");
    const real = added.filter((letter) => letter.reason);
    const heading = real.append("div").attr("class", "bar");
    heading.append("strong").attr("class", "bad").text((letter) => letter.reason);
    heading.append("span").attr("class", "note id")
      .text((letter) => `${clock(letter.time)} · ${letter.topic}/${letter.partition} offset ${letter.offset}`);
    real.append("p").text((letter) => printable(letter.message));
    real.append("code").text((letter) => printable(letter.excerpt));
    items.exit().remove();
    items.order();
  }
}

function terms(vertex) {
  return [
    ["Copies", number(vertex.copies) + (vertex.idle ? ` (${number(vertex.idle)} idle)` : "")],
    ["Load", number(vertex.load)],
    ["Full", percent(fullness(vertex))],
    ["Cost of a copy", number(vertex.cost)],
    ["Capacity", vertex.capacity === null ? "unlimited" : number(vertex.capacity)],
    ["Most copies", vertex.max_copies === null ? "unlimited" : number(vertex.max_copies)],
  ];
}
