// The figures and the tables around the graph.

import { Problem } from "./api.js";
import { chooseGraph, chooseVertex } from "./choice.js";
import { boundOf, clock, compact, counted, number, printable, ratio } from "./format.js";
import { shortId } from "./ids.js";
import { hide, makeTable, numeric, showFigures, write } from "./tables.js";

function certifiedRatio(graph) {
  if (boundOf(graph)) return graph.cost / boundOf(graph);
  return graph.cost ? null : 1;
}

function boundHint(graph) {
  if (graph.excess_copies) return "No cover costs less. It ignores the limits, because this cover has excess";
  if (graph.limited_bound === graph.lower_bound) return "No cover costs less";
  return `No cover within the limits costs less. Without the limits, the bound is ${number(graph.lower_bound)}`;
}

export class Panels {
  constructor() {
    this.graphs = makeTable("#graphs", (row) => row.graph, [
      { title: "Graph", ids: (row) => [row.graph], choose: chooseGraph, kind: "wide" },
      numeric("Edges", (row) => compact(row.edges)),
      numeric("Cost", (row) => compact(row.cost)),
      numeric("Ratio", (row) => ratio(certifiedRatio(row))),
      numeric("Lag", (row) => compact(row.lag)),
    ]);
    this.deltas = makeTable("#deltas", (row) => JSON.stringify([row.partition, row.time, row.vertex]), [
      { title: "Time", kind: "time", text: (row) => clock(row.time) },
      { title: "Vertex", ids: (row) => [row.vertex], choose: (id) => chooseVertex(id), kind: "half" },
      numeric("Change", (row) => (row.delta < 0 ? "−" : "+") + number(Math.abs(row.delta)), (row) => (row.delta < 0 ? "bad" : "good")),
      numeric("Copies", (row) => number(row.copies)),
    ]);
  }

  showGraphs({ graphs, next }, chosen) {
    const rows = graphs.toSorted((a, b) => a.graph.localeCompare(b.graph, "en", { numeric: true }));
    this.graphs(rows, { chosen, note: next ? "There are more. Open one by its name." : "" });
    hide("#open", !next);
  }

  showTotals(name, graph) {
    write("#graph-name", shortId(name, 200));
    document.title = `${shortId(name, 60)} · streamcover`;
    showFigures("#figures", graph instanceof Problem ? [] : [
      ["Cost", number(graph.cost), "What all the copies cost"],
      [boundOf(graph) > graph.lower_bound ? "Bound within limits" : "Lower bound", number(boundOf(graph)), boundHint(graph)],
      ["Certified ratio", ratio(certifiedRatio(graph)), "The cover costs at most this many times the cheapest"],
      ["Copies", number(graph.copies)],
      ...(graph.excess_copies ? [["Excess", number(graph.excess_copies), "Copies that are above a limit, or overloaded", "bad"]] : []),
      ["Edges", number(graph.edges)],
      ["Lag", number(graph.lag), "Records that wait on this graph's partitions"],
    ]);
  }

  /** `shown` is a sketch or a list of vertices. */
  showCaption(shown, graph, vertex) {
    if (shown instanceof Problem) return write("#shows", shown.message);
    const [vertices, edges] = [counted(shown.vertices.length, "vertex", "vertices"), graph.edges ?? null];
    const share = `${number(shown.edges?.length ?? 0)} of ${number(edges)} edges`;
    const costliest = shown.ranked ? "The costliest vertices" : "The costliest vertices found so far";
    const caption = {
      everything: `The whole graph: ${vertices} and ${counted(shown.edges?.length ?? 0, "edge", "edges")}.`,
      costliest: `${costliest} and some of their neighbours: ${share}. Find a vertex to see its neighbours.`,
      neighbourhood: `The neighbourhood of ${shortId(vertex ?? "", 40)}: ${share}.`,
      list: shown.whole ? `The whole graph: ${vertices}, serving ${counted(edges, "edge", "edges")}.` : `${costliest}: ${number(shown.vertices.length)} of them. Search for any other.`,
    }[shown.shows ?? "list"];
    return write("#shows", shown.parts.length > 1 ? `${caption} Joined from ${shown.parts.length} partitions.` : caption);
  }

  showRecent({ deltas, dead_letters: letters }) {
    this.deltas(deltas, { note: deltas.length ? "" : "There are none to show. The list starts empty after a restart or a handover." });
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
