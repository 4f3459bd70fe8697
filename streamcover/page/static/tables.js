// Tables and figures that are updated in place, so that the keyboard's focus stays where it is.

import { idText, labelsFor } from "./ids.js";

const LABEL_LENGTH = 48;

export const numeric = (title, text, tone) => ({ title, text, tone, kind: "number" });
export const write = (selector, text) => d3.select(selector).text(text);
export const hide = (selector, hidden) => d3.select(selector).property("hidden", hidden);

/** `pairs` holds a name, its value and perhaps an explanation and a class. */
export function showFigures(selector, pairs) {
  const items = d3.select(selector).selectAll("div").data(pairs, ([name]) => name);
  const added = items.enter().append("div");
  added.append("dt").text(([name]) => name);
  added.append("dd");
  items.exit().remove();
  items.order().attr("title", ([, , hint]) => hint).select("dd").text(([, value]) => value).attr("class", (pair) => pair[3]);
}

/**
 * A column has a `title`, and one of three ways to fill a cell: `text` from a row to a string;
 * `draw`, which takes the cell and the row; or `ids` from a row to ids, along with `choose`, which
 * takes the id that was pressed and its row.
 */
export function makeTable(selector, key, columns) {
  const table = d3.select(selector);
  const caption = table.append("caption");
  table.append("thead").append("tr").selectAll("th").data(columns).enter().append("th")
    .attr({ scope: "col", class: (column) => column.kind })
    .text((column) => column.title);
  const body = table.append("tbody");

  function fill(line, row, labels) {
    const cells = d3.select(line).selectAll("td").data(columns);
    cells.enter().append("td");
    cells.each(function (column) {
      const cell = d3.select(this).attr("class", `${column.kind ?? ""} ${column.tone?.(row) ?? ""}`);
      if (column.text) return cell.text(column.text(row));
      if (column.draw) return column.draw(cell, row);
      const buttons = cell.selectAll("button").data(column.ids(row));
      buttons.enter().append("button").attr("class", "id");
      buttons.exit().remove();
      return buttons.text((id) => labels.get(id)).attr("title", idText).on("click", (id) => column.choose(id, row));
    });
  }

  /** Scrolls to the chosen row, once for each choice. */
  let revealed;
  function reveal(chosen) {
    const [row, box] = [body.select(".chosen").node(), table.node().closest(".scroll")];
    if (row && chosen !== revealed) {
      const [top, margin] = [row.offsetTop - box.scrollTop, 2 * row.offsetHeight];
      if (top < margin || top + margin > box.clientHeight) box.scrollTop = row.offsetTop - margin;
    }
    revealed = row ? chosen : null;
  }

  return function show(rows, { note = "", chosen } = {}) {
    caption.text(note).property("hidden", !note);
    const lines = body.selectAll("tr").data(rows, key);
    // While a row has the keyboard's focus, no row is added, removed or moved, which could lose it.
    const held = body.node().querySelector(":focus-visible") && lines.size();
    if (!held) {
      lines.enter().append("tr");
      lines.exit().remove();
      lines.order();
    }
    const labels = labelsFor(rows.flatMap((row) => columns.flatMap((column) => column.ids?.(row) ?? [])), LABEL_LENGTH);
    lines.classed("chosen", (row) => key(row) === chosen).each(function (row) { fill(this, row, labels); });
    reveal(chosen);
  };
}
