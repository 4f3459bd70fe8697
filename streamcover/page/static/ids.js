// How ids are written, so that those that differ look different.

import { printable, spell } from "./format.js";

const CONTEXT = 3;

/**
 * Makes an id printable. It also spells out spaces that are easy to miss, and accents that would
 * look the same as those of another id.
 */
export function idText(id) {
  const plain = id.replace(/\\(?=u\{)|^ | $| (?= )|(?! )[\p{Zs}\p{DI}]/gu, spell);
  return printable(id === id.normalize() ? plain : plain.replace(/[^ -~]/gu, (c) => (/\p{M}/u.test(c) || c !== c.normalize() ? spell(c) : c)));
}

/** Cuts out the middle, because ids mostly differ at their ends. */
function cut(characters, limit) {
  if (characters.length <= limit) return characters.join("");
  const head = Math.floor((limit - 1) / 2);
  return `${characters.slice(0, head).join("")}…${characters.slice(head + 1 - limit).join("")}`;
}

export const shortId = (id, limit) => cut([...idText(id)], limit);

/** A Map from each id to a label of about `limit` characters. No two ids get the same label. */
export function labelsFor(ids, limit) {
  const entries = [...new Set(ids)].toSorted().map((id) => ({ id, characters: [...idText(id)] }));
  for (const entry of entries) entry.label = cut(entry.characters, limit);
  for (const group of clashes(entries)) showDifference(group, limit);
  for (const group of clashes(entries)) group.forEach((entry, index) => (entry.label += ` (${index + 1})`));
  return new Map(entries.map(({ id, label }) => [id, label]));
}

function clashes(entries) {
  const groups = new Map(entries.map(({ label }) => [label, []]));
  for (const entry of entries) groups.get(entry.label).push(entry);
  return [...groups.values()].filter((group) => group.length > 1);
}

/** Labels the group by its two ends, and by the place where its ids begin to differ. */
function showDifference(group, limit) {
  const [{ characters: first }] = group;
  let same = 0;
  while (same < first.length && group.every(({ characters }) => characters[same] === first[same])) same++;
  const [side, from] = [Math.floor(limit / 4), same - CONTEXT];
  for (const entry of group) {
    const kept = (index) => index < side || (index >= from && index < from + 2 * side) || index >= entry.characters.length - side;
    entry.label = entry.characters.map((c, index) => (kept(index) ? c : kept(index - 1) ? "…" : "")).join("");
  }
}
