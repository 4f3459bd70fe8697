// How text, numbers and times are written.

const PLAIN = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const SMALL = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const SHORT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const spell = (character) => `\\u{${character.codePointAt(0).toString(16)}}`;

/** Spells out the characters that cannot be seen, or that change the direction of text. */
export const printable = (text) => text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, spell);

export function number(value) {
  if (value === null) return "–";
  if (Math.abs(value) >= 1e15) return value.toExponential(2);
  return (Math.abs(value) < 1 ? SMALL : PLAIN).format(value);
}

export const compact = (value) => (value !== null && value < 1e15 ? SHORT.format(value) : number(value));

/** Writes a ratio rounded up, so that it is still an upper bound. */
export const ratio = (value) => (value === null ? "–" : (Math.ceil(value * 100 - 1e-9) / 100).toFixed(2));

export const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");

export const counted = (count, one, many) => `${number(count)} ${count === 1 ? one : many}`;

/**
 * The share of its copies' capacity that a vertex uses, or null if it has no capacity or no copy.
 */
export function fullness({ copies, load, capacity }) {
  return copies && capacity ? Math.min(1, load / (copies * capacity)) : null;
}

export const percent = (share) => (share === null ? "–" : `${Math.round(100 * share)}%`);

/**
 * A limit applies to each partition alone, so a vertex on several can exceed it with no `excess`.
 */
export const isOver = ({ copies, excess, max_copies: limit }) => excess > 0 || copies > (limit ?? Infinity);

export const copiesText = ({ copies, max_copies: limit }) => number(copies) + (limit ? ` of ${number(limit)}` : "");

/** What an operator should know about a vertex, if anything. */
export function warningOf({ copies, excess, idle, max_copies: limit }) {
  const words = [];
  if (limit === 0) words.push("drained");
  if (excess) words.push(`${number(excess)} in excess`);
  else if (copies > (limit ?? Infinity)) words.push("over its limit");
  else if (copies && copies === limit) words.push("at its limit");
  if (idle) words.push(`${number(idle)} idle`);
  return words.join(", ");
}

/**
 * The bound to compare a graph's cost with. `limited_bound` does not apply to a cover with excess.
 */
export const boundOf = (graph) => (graph.excess_copies ? graph.lower_bound : graph.limited_bound);
