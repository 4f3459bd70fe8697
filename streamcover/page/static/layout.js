// Where the drawing's vertices go. They keep their places from one sketch to the next.

const SETTLING_TICKS = 200;
const MARGIN = 30;
const CLEARANCE = 6;
const MAX_SPACING = 70;
const MAX_STRETCH = 2.8;
const still = matchMedia("(prefers-reduced-motion: reduce)");

export class Layout {
  /** `moved` is called whenever there are new places. */
  constructor(moved) {
    this.moved = moved;
    this.force = d3.layout.force().size([0, 0]).charge(-260).linkDistance(45).gravity(0.16).friction(0.8);
    this.force.linkStrength(({ source, target }) => 1 / Math.min(source.weight, target.weight));
  }

  /** Nodes that have no `x` and `y` yet start beside a neighbour. */
  update(nodes, links) {
    const fresh = nodes.filter((node) => node.x === undefined);
    const from = (node, centre, index, reach) => {
      node.x = centre.x + reach * Math.cos(2.4 * index);
      node.y = centre.y + reach * Math.sin(2.4 * index);
    };
    const anew = fresh.length > nodes.length / 2;
    fresh.forEach((node, index) => {
      const link = !anew && links.find((l) => [l.source, l.target].includes(node) && (l.source.x ?? l.target.x) !== undefined);
      if (link) from(node, link.source === node ? link.target : link.source, index, 30);
      else from(node, { x: 0, y: 0 }, index, 25 * Math.sqrt(index + 1));
    });
    const force = this.force.on("tick", null).nodes(nodes).links(links).start();
    if (anew || still.matches) {
      force.alpha(anew ? 0.2 : 0.03);
      for (let tick = 0; tick < SETTLING_TICKS && force.alpha(); tick++) force.tick();
      force.stop();
    } else {
      force.alpha(0.025).on("tick", this.moved);
    }
  }

  /** Gives each node `at`, its point in a box of this size, clear of the others' `radius`. */
  project(width, height) {
    const nodes = this.force.nodes();
    const [xs, ys] = ["x", "y"].map((axis) => d3.extent(nodes, (node) => node[axis]));
    const fit = ([low, high], room) => Math.min(2.5, (room - 2 * MARGIN) / (high - low || 1));
    const [wide, tall] = [fit(xs, width), fit(ys, height)];
    const [sx, sy] = [Math.min(wide, tall * MAX_STRETCH), Math.min(tall, wide * MAX_STRETCH)];
    const [cx, cy] = [d3.mean(xs), d3.mean(ys)];
    for (const node of nodes) node.at = [width / 2 + sx * (node.x - cx), height / 2 + sy * (node.y - cy)];
    const discs = nodes.filter((node) => node.radius);
    const spacing = Math.min(MAX_SPACING, 0.75 * Math.sqrt((width * height) / discs.length));
    const within = (value, side) => Math.max(MARGIN, Math.min(side - MARGIN, value));
    for (let pass = 0; pass < 8; pass++) {
      discs.forEach((a, index) => {
        for (let other = 0; other < index; other++) part(a, discs[other], spacing);
      });
      for (const node of discs) node.at = [within(node.at[0], width), within(node.at[1], height)];
    }
  }
}

function part(a, b, spacing) {
  const dx = a.at[0] - b.at[0];
  const dy = a.at[1] - b.at[1];
  const wanted = Math.max(spacing, a.radius + b.radius + CLEARANCE);
  if (Math.abs(dx) >= wanted || Math.abs(dy) >= wanted) return;
  const distance = Math.hypot(dx, dy) || 1;
  const push = Math.max(0, wanted - distance) / distance / 2;
  a.at = [a.at[0] + dx * push, a.at[1] + dy * push];
  b.at = [b.at[0] - dx * push, b.at[1] - dy * push];
}
