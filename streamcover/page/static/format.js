// How ids, numbers and times are written.

const PLAIN = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const SMALL = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const SHORT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** Spells out the characters that cannot be seen, or that turn text round. */
export function printable(text, limit = Infinity) {
  const spelt = text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);
  const characters = [...spelt];
  return characters.length > limit ? `${characters.slice(0, limit - 1).join("")}…` : spelt;
}

export function number(value) {
  if (value === null) return "–";
  if (Math.abs(value) >= 1e15) return value.toExponential(2);
  return (Math.abs(value) < 1 ? SMALL : PLAIN).format(value);
}

export const compact = (value) => (value !== null && value < 1e15 ? SHORT.format(value) : number(value));

/** Rounded up, so that it still holds. */
export const ratio = (value) => (value === null ? "–" : (Math.ceil(value * 100 - 1e-9) / 100).toFixed(2));

export const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");

export const counted = (count, one, many) => `${number(count)} ${count === 1 ? one : many}`;

/** How much of its copies' capacity a vertex uses, from 0 to 1. null if it has no limit or no copy. */
export function fullness({ copies, load, capacity }) {
  return copies && capacity ? Math.min(1, load / (copies * capacity)) : null;
}

export const percent = (share) => (share === null ? "–" : `${Math.round(100 * share)}%`);
