// The shapes of a vertex and of an edge.

import { compact, counted, fullness, isOver, percent, warningOf } from "./format.js";
import { shortId } from "./ids.js";

const MAX_ARCS = 12;
const RING = 4.5;
const BEND = 18;

export const radiusOf = ({ copies }) => (copies ? Math.min(22, 10.5 + 3 * Math.log2(copies + 1)) : 4);

export function makeVertex(added) {
  added.append("title");
  for (const name of ["halo", "disc"]) added.append("circle").attr("class", name);
  for (const name of ["room", "used"]) added.append("path").attr("class", name);
  added.append("text").attr({ class: "count", dy: "0.36em" });
  added.append("text").attr("class", "label");
}

export function paintVertex(vertices) {
  vertices.attr("aria-label", describe).classed({
    bare: ({ vertex }) => !vertex.copies,
    drained: ({ vertex }) => vertex.max_copies === 0 && !vertex.copies,
    over: ({ vertex }) => isOver(vertex),
  });
  vertices.select("title").text(describe);
  vertices.select(".halo").attr("r", (node) => node.radius + 4);
  vertices.select(".disc").attr("r", (node) => node.radius);
  vertices.select(".room").attr("d", (node) => ring(node, 1));
  vertices.select(".used").attr("d", (node) => ring(node, fullness(node.vertex) ?? Math.sign(node.vertex.load)));
  vertices.select(".count").text(({ vertex, radius }) => (vertex.copies && radius > 9 ? compact(vertex.copies) : ""));
  vertices.select(".label").attr("y", (node) => node.radius + 12).text((node) => node.label);
}

function describe({ vertex }) {
  const share = fullness(vertex);
  const words = [counted(vertex.copies, "copy", "copies")];
  if (share !== null) words.push(`${percent(share)} full`);
  if (warningOf(vertex)) words.push(warningOf(vertex));
  return `${shortId(vertex.vertex, 200)}: ${words.join(", ")}`;
}

/** The first `share` of a ring that has an arc for each copy. Many copies make one arc. */
function ring({ vertex, radius }, share) {
  const arcs = vertex.copies > MAX_ARCS ? 1 : vertex.copies;
  const [step, pad] = [(2 * Math.PI) / arcs, arcs > 1 ? 2.2 / radius : 0];
  const arc = d3.svg.arc().innerRadius(radius - Math.min(RING, radius / 3)).outerRadius(radius);
  return d3.range(Math.ceil(arcs * share - 1e-9)).map((index) => {
    const startAngle = index * step + pad / 2;
    return arc({ startAngle, endAngle: startAngle + (step - pad) * Math.min(1, arcs * share - index) });
  }).join("") || null;
}

export function makeEdge(added) {
  for (const name of ["wire", "served"]) added.append("path").attr("class", name);
  added.filter((edge) => edge.knot).append("circle").attr({ class: "knot", r: 2.5 });
}

/**
 * Draws an edge. One endpoint gives a loop, and two give a line, which is bent if the edge has
 * parallel ones. More endpoints give spokes from a central dot, the knot.
 */
export function placeEdge({ ends, owner, knot, twin }) {
  const [wire, served, dot] = this.children;
  if (ends.length === 1) {
    const reach = 2 * owner.radius + 26;
    const arm = (turn) => [Math.sin, (a) => -Math.cos(a)].map((f, axis) => owner.point[axis] + reach * f(0.9 * twin + turn));
    served.setAttribute("d", `M${owner.point}C${arm(-0.6)} ${arm(0.6)} ${owner.point}`);
    return;
  }
  if (knot) {
    wire.setAttribute("d", ends.map((end) => `M${knot.point}L${end.point}`).join(""));
    served.setAttribute("d", `M${knot.point}L${owner.point}`);
    dot.setAttribute("transform", `translate(${knot.point})`);
    return;
  }
  const [[ax, ay], [bx, by]] = ends.map((end) => end.point);
  const length = Math.hypot(bx - ax, by - ay) || 1;
  const bend = ((twin % 2 ? BEND : -BEND) * Math.ceil(twin / 2)) / length;
  const control = [(ax + bx) / 2 + bend * (by - ay), (ay + by) / 2 - bend * (bx - ax)];
  const [near, far] = [owner.point, ends.find((end) => end !== owner).point];
  const share = Math.min(0.5, (owner.radius + 34) / length);
  const between = (p, q) => p.map((value, axis) => value + share * (q[axis] - value));
  const first = between(near, control);
  wire.setAttribute("d", `M${near}Q${control} ${far}`);
  served.setAttribute("d", `M${near}Q${first} ${between(first, between(control, far))}`);
}
