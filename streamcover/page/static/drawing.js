// The live drawing of one graph.

import { makeEdge, makeVertex, paintVertex, placeEdge, radiusOf } from "./glyphs.js";
import { labelsFor } from "./ids.js";
import { Layout } from "./layout.js";

const FADE_MS = 900;
const LABEL_LENGTH = 20;
const MAX_ZOOM = 8;
const ROOM_PER_VERTEX = 4000; // In square pixels. With less, vertices are drawn smaller.
const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export const edgeKey = (edge) => JSON.stringify([edge.id, edge.endpoints.toSorted(), edge.repeat ?? 0]);

/** Producers can put one edge on several partitions. Its repeats get keys of their own. */
export function distinct(edges) {
  const seen = new Map();
  return edges.map((edge) => {
    const repeat = seen.get(edgeKey(edge)) ?? 0;
    seen.set(edgeKey(edge), repeat + 1);
    return { ...edge, repeat };
  });
}

export class Drawing {
  /** `choose` takes the id of a vertex that was pressed. */
  constructor(choose) {
    this.choose = choose;
    this.svg = d3.select("#drawing");
    [this.edgeLayer, this.vertexLayer] = [0, 1].map(() => this.svg.append("g"));
    this.layout = new Layout(() => this.place());
    this.zoom = d3.behavior.zoom().scaleExtent([1, MAX_ZOOM]).on("zoom", () => this.place());
    this.svg.call(this.zoom).on("dblclick.zoom", null).on("wheel.zoom", null);
    this.touch = this.svg.on("touchstart.zoom");
    this.clear();
    new ResizeObserver(() => this.paint()).observe(this.svg.node().parentNode);
  }

  clear() {
    [this.nodes, this.edges, this.subject] = [new Map(), new Map(), null];
    this.layout.update([], []);
    this.svg.selectAll("g > g").remove();
    this.zoomBy(0);
  }

  /**
   * Draws a sketch, which is the part of a graph that the API has picked. Changes are highlighted
   * only if the previous sketch had the same `subject`.
   */
  show(sketch, subject, chosen) {
    const focused = this.svg.node().contains(document.activeElement);
    const live = subject === this.subject;
    if (!live) this.clear();
    const shape = () => JSON.stringify([[...this.nodes.keys()].sort(), [...this.edges.keys()].sort()]);
    const before = shape();
    Object.assign(this, { subject, chosen });
    this.takeVertices(sketch.vertices);
    this.takeEdges(sketch.edges);
    if (shape() !== before) this.rearrange();
    this.join(live);
    this.paint();
    if (focused && !this.svg.node().contains(document.activeElement)) this.svg.select("[tabindex='0']").node()?.focus();
  }

  takeVertices(vertices) {
    const labels = labelsFor(vertices.map((vertex) => vertex.vertex), LABEL_LENGTH);
    this.nodes = new Map(vertices.map((vertex) => {
      const node = this.nodes.get(vertex.vertex) ?? { id: vertex.vertex };
      node.change = node.vertex ? vertex.copies - node.vertex.copies : vertex.copies;
      return [node.id, Object.assign(node, { vertex, label: labels.get(node.id) })];
    }));
  }

  takeEdges(edges) {
    const twins = new Map();
    this.edges = new Map(distinct(edges).map((edge) => {
      const [key, ids] = [edgeKey(edge), edge.endpoints.toSorted()];
      const drawn = this.edges.get(key) ?? { key, knot: ids.length > 2 ? { radius: 0 } : null };
      const twin = twins.get(JSON.stringify(ids)) ?? 0;
      twins.set(JSON.stringify(ids), twin + 1);
      const ends = ids.map((id) => this.nodes.get(id));
      return [key, Object.assign(drawn, { ends, owner: this.nodes.get(edge.owner), twin })];
    }));
  }

  rearrange() {
    const edges = [...this.edges.values()];
    const links = edges.flatMap(({ ends, knot }) =>
      ends.slice(knot ? 0 : 1).map((target) => ({ source: knot ?? ends[0], target })));
    this.layout.update([...this.nodes.values(), ...edges.flatMap((edge) => edge.knot ?? [])], links);
  }

  join(live) {
    const leave = (gone) => gone.classed("gone", true).attr("tabindex", null).transition().delay(FADE_MS).remove();
    const edges = this.edgeLayer.selectAll(".edge:not(.gone)").data([...this.edges.values()], (edge) => edge.key);
    edges.enter().append("g").attr("class", live ? "edge new" : "edge").call(makeEdge);
    edges.exit().call(leave);
    const vertices = this.vertexLayer.selectAll(".vertex:not(.gone)").data([...this.nodes.values()], (node) => node.id);
    vertices.enter().append("g").attr({ class: "vertex", role: "button" }).call(makeVertex)
      .on("click", (node) => d3.event.defaultPrevented || this.choose(node.id))
      .on("keydown", (node) => this.press(node, d3.event));
    vertices.exit().call(leave);
    vertices.filter((node) => live && node.change).call((changed) => changed.select(".pulse").remove())
      .append("circle").attr("class", (node) => `pulse ${node.change > 0 ? "up" : "down"}`);
  }

  get vertices() {
    return this.vertexLayer.selectAll(".vertex:not(.gone)");
  }

  paint() {
    const { width, height } = this.svg.node().getBoundingClientRect();
    this.size = [width, height];
    const roominess = (this.zoom.scale() ** 2 * width * height) / (ROOM_PER_VERTEX * this.nodes.size);
    const shrink = Math.max(0.5, Math.min(1, Math.sqrt(roominess)));
    for (const node of this.nodes.values()) node.radius = shrink * radiusOf(node.vertex);
    const chosen = this.nodes.get(this.chosen);
    const near = new Set([...this.edges.values()].flatMap(({ ends }) => (ends.includes(chosen) ? ends : [])));
    const focused = this.vertices.filter(function () { return this === document.activeElement; });
    const entry = focused.empty() ? chosen ?? this.nodes.values().next().value : focused.datum();
    this.vertices.call(paintVertex).attr("tabindex", (node) => (node === entry ? 0 : -1))
      .classed({ chosen: (node) => node === chosen, dim: (node) => chosen && node !== chosen && !near.has(node) })
      .select(".pulse").attr("r", (node) => node.radius + 4);
    this.edgeLayer.selectAll(".edge").classed("dim", ({ ends }) => chosen && !ends.includes(chosen));
    this.place();
  }

  place() {
    if (!this.nodes.size) return;
    const [scale, shift] = [this.zoom.scale(), this.zoom.translate()];
    const offset = shift.map((value, axis) => Math.min(0, Math.max(value, (1 - scale) * this.size[axis])));
    this.zoom.translate(offset);
    this.layout.project(...this.size.map((side) => side * scale));
    for (const node of this.layout.force.nodes()) node.point = node.at.map((value, axis) => value + offset[axis]);
    const labelled = this.labelled();
    this.vertices.attr("transform", (node) => `translate(${node.point})`).classed("crowded", (node) => !labelled.has(node));
    this.edgeLayer.selectAll(".edge").each(placeEdge);
  }

  /** The vertices whose labels have room. The chosen one comes first, and then the costliest. */
  labelled() {
    const nodes = [...this.nodes.values()].sort((a, b) => (b.id === this.chosen) - (a.id === this.chosen));
    const taken = nodes.map(({ point: [x, y], radius }) => [x, y, radius, radius]);
    return new Set(nodes.filter(({ id, point, radius, label }) => {
      const [x, y, w, h] = [point[0], point[1] + radius + 8, 3.4 * label.length, 5.5];
      const clash = taken.some(([tx, ty, tw, th]) => Math.abs(x - tx) < w + tw && Math.abs(y - ty) < h + th);
      return (!clash || id === this.chosen) && taken.push([x, y, w, h]);
    }));
  }

  /** Keeps the middle where it is. A factor of 0 shows everything. */
  zoomBy(factor) {
    const [old, shift] = [this.zoom.scale(), this.zoom.translate()];
    const scale = Math.max(1, Math.min(MAX_ZOOM, old * factor));
    const middle = (this.size ?? [0, 0]).map((side) => side / 2);
    this.zoom.scale(scale).translate(middle.map((value, axis) => value - ((value - shift[axis]) * scale) / old));
    // Unless the drawing is zoomed in, a finger should scroll the page.
    this.svg.on("touchstart.zoom", scale > 1 ? this.touch : null);
    this.paint();
  }

  press(node, event) {
    const direction = DIRECTIONS[event.key];
    if (direction) this.step(node, direction);
    else if (event.key === "Enter" || event.key === " ") this.choose(node.id);
    else return;
    event.preventDefault();
  }

  /** Moves the focus to the nearest vertex in a direction, and brings that into view. */
  step(from, [dx, dy]) {
    const distance = ({ point }) => {
      const [x, y] = point.map((value, axis) => value - from.point[axis]);
      return x * dx + y * dy > 0 ? x * dx + y * dy + 2 * Math.abs(x * dy - y * dx) : Infinity;
    };
    const next = [...this.nodes.values()].reduce((a, b) => (distance(b) < distance(a) ? b : a), from);
    this.vertices.filter((node) => node === next).node().focus({ preventScroll: true });
    this.zoom.translate(this.size.map((side, axis) => side / 2 - next.at[axis]));
    this.paint();
  }
}
