// Tables and figures that are updated in place, so that the keyboard's focus stays where it is.

import { printable } from "./format.js";

/** `pairs` holds a name, its value and perhaps an explanation. */
export function showFigures(selector, pairs) {
  const items = d3.select(selector).selectAll("div").data(pairs, ([name]) => name);
  const added = items.enter().append("div");
  added.append("dt").text(([name]) => name);
  added.append("dd");
  items.exit().remove();
  items.order().attr("title", ([, , hint]) => hint).select("dd").text(([, value]) => value);
}

/**
 * A column has a `title`, and either `text` from a row to a string, or `ids` from a row to ids
 * and `choose`, which takes the one that was pressed.
 */
export function makeTable(selector, key, columns) {
  const table = d3.select(selector);
  const caption = table.append("caption");
  table.append("thead").append("tr").selectAll("th").data(columns).enter().append("th")
    .attr({ scope: "col", class: (column) => column.kind })
    .text((column) => column.title);
  const body = table.append("tbody");

  function fill(row) {
    const cells = d3.select(this).selectAll("td").data(columns);
    cells.enter().append("td");
    cells.each(function (column) {
      const cell = d3.select(this).attr("class", `${column.kind ?? ""} ${column.tone?.(row) ?? ""}`);
      if (column.text) return cell.text(column.text(row));
      const buttons = cell.selectAll("button").data(column.ids(row));
      buttons.enter().append("button").attr("class", "id").on("click", (id) => column.choose(id));
      buttons.exit().remove();
      return buttons.text((id) => printable(id, 200)).attr("title", (id) => printable(id));
    });
  }

  return function show(rows, { note = "", chosen } = {}) {
    caption.text(note).property("hidden", !note);
    const lines = body.selectAll("tr").data(rows, key);
    // Rows that came, went or moved would take the focus with them.
    const held = body.node().querySelector(":focus-visible") && lines.size();
    if (!held) {
      lines.enter().append("tr");
      lines.exit().remove();
      lines.order();
    }
    lines.classed("chosen", (row) => key(row) === chosen).each(fill);
  };
}
