// Finds vertices and edges by part of an id, as the user types.

import { Problem, ask } from "./api.js";
import { choice, chooseEdge, chooseVertex } from "./choice.js";
import { placeOf } from "./details.js";
import { makeTable } from "./tables.js";

const MOST = 50;
const TYPING_MS = 250;

const [form, input, box] = ["search", "wanted", "found"].map((id) => document.getElementById(id));
let [searches, timer] = [0, null];

const keyOf = (match) => JSON.stringify([match.id, Boolean(match.owner)]);
const table = makeTable("#matches", keyOf, [
  { title: "Id", ids: (match) => [match.id], choose: (_, match) => open(match), kind: "half" },
  { title: "Kind", text: (match) => (match.owner ? `edge on ${placeOf(match)}` : "vertex"), kind: "wraps" },
]);

function open(match) {
  (match.owner ? chooseEdge : chooseVertex)(match.id);
  input.value = "";
  closeSearch();
}

/** Also ends a search that is under way. Returns whether there were results on show. */
export function closeSearch() {
  const shown = !box.hidden;
  clearTimeout(timer);
  searches++;
  box.hidden = true;
  return shown;
}

/**
 * Searches a slice of the graph at a time. Returns the matches, or none if a later search has
 * begun.
 */
async function search(text) {
  const [mine, { graph }, found] = [++searches, choice(), new Map()];
  let [cursor, note] = [null, ""];
  do {
    const page = await ask("search", { graph, text, cursor, limit: MOST - found.size });
    if (mine !== searches) return [];
    for (const match of [...(page.vertices ?? []).map((id) => ({ id })), ...(page.edges ?? [])]) found.set(keyOf(match), match);
    cursor = page.next;
    if (page instanceof Problem) note = page.message;
    else if (cursor) note = found.size < MOST ? "Still searching." : "There may be more. Type more of the id.";
    else note = found.size ? "" : "No vertex or edge has that in its id.";
    table([...found.values()].sort((a, b) => Boolean(a.owner) - Boolean(b.owner) || a.id.localeCompare(b.id, "en", { numeric: true })), { note });
    box.hidden = false;
  } while (cursor && found.size < MOST);
  return [...found.values()];
}

/** Opens what has exactly that id, or else the only match. */
async function submit(text) {
  closeSearch();
  const [mine, { graph }] = [searches, choice()];
  const [vertex, edge] = await Promise.all([ask("vertex", { graph, vertex: text, limit: 1 }), ask("edge", { graph, id: text })]);
  if (mine !== searches) return;
  const exact = [vertex.vertex && { id: text }, edge.owner && edge].filter(Boolean);
  const matches = exact.length ? exact : await search(text);
  if (matches.length === 1) open(matches[0]);
  if (exact.length > 1) {
    table(exact);
    box.hidden = false;
  }
}

input.addEventListener("input", () => {
  clearTimeout(timer);
  if (input.value) timer = setTimeout(() => search(input.value), TYPING_MS);
  else closeSearch();
});
form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (input.value) submit(input.value);
});
addEventListener("hashchange", closeSearch);
addEventListener("click", (event) => form.contains(event.target) || closeSearch());
