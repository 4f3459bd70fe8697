// A graph as a list of its vertices. It suits many jobs on few workers, which no drawing can show.

import { chooseVertex } from "./choice.js";
import { copiesText, fullness, isOver, number, percent, warningOf } from "./format.js";
import { makeTable, numeric } from "./tables.js";

const [WIDTH, HEIGHT, CELL] = [400, 18, 16];
const MAX_CELLS = 100;

/**
 * Returns, for each copy, the share of its capacity that it uses, and whether it is in excess.
 * Copies that share their load are equally full. More than MAX_CELLS copies are shown as one cell.
 */
function cellsOf(vertex) {
  const { copies, capacity, idle, loads, max_copies: limit } = vertex;
  if (copies > MAX_CELLS) return [{ share: fullness(vertex) ?? 1, bad: isOver(vertex) }];
  return d3.range(copies).map((index) => {
    const load = loads?.[index] ?? (index < copies - idle ? vertex.load / (copies - idle) : 0);
    const share = capacity ? load / capacity : Math.sign(load);
    return { share: Math.min(1, share), bad: index >= (limit ?? Infinity) || share > 1 + 1e-9 };
  });
}

function drawCopies(cell, vertex) {
  const svg = cell.selectAll("svg").data([vertex]);
  svg.enter().append("svg").attr({ viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": true });
  const cells = cellsOf(vertex);
  const step = vertex.copies > MAX_CELLS ? WIDTH : Math.min(CELL, WIDTH / cells.length);
  const width = step - Math.min(2, step / 4);
  const box = (index, share) => `M${index * step} ${HEIGHT}h${width}v${-HEIGHT * share}h${-width}z`;
  const shapes = {
    room: (_, index) => box(index, 1),
    used: ({ share, bad }, index) => (bad ? "" : box(index, share)),
    over: ({ share, bad }, index) => (bad ? box(index, share) : ""),
  };
  const paths = svg.selectAll("path").data(Object.keys(shapes));
  paths.enter().append("path").attr("class", String);
  paths.attr("d", (name) => cells.map(shapes[name]).join("") || null);
}

const table = makeTable("#fleet", (row) => row.vertex, [
  { title: "Vertex", ids: (row) => [row.vertex], choose: (id) => chooseVertex(id), kind: "name" },
  { ...numeric("Copies", copiesText, (row) => (isOver(row) ? "bad" : "")), kind: "number count" },
  { title: "Each copy's load", draw: drawCopies, kind: "cells" },
  numeric("Full", (row) => percent(fullness(row))),
  numeric("Serves", (row) => number(row.served)),
  { ...numeric("Cost", (row) => number(row.copies * row.cost)), kind: "number optional" },
  { title: "Note", text: warningOf, tone: (row) => (isOver(row) ? "bad" : "note"), kind: "remark" },
]);

/**
 * Lists the vertices, those with excess first. The rest are sorted by name, so that they keep their
 * places.
 */
export function showFleet(vertices, chosen) {
  table(vertices.toSorted((a, b) => isOver(b) - isOver(a) || a.vertex.localeCompare(b.vertex, "en", { numeric: true })), { chosen });
}
