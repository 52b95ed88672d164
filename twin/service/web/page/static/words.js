// How levels, numbers and times are shown, the same in every view.

import { h } from "./dom.js";

export const LEVELS = {
  high: "High risk",
  medium: "Medium risk",
  low: "Low risk",
  unknown: "Unknown",
  safe: "Safe",
};
export const RANK = Object.fromEntries(Object.keys(LEVELS).map((level, place) => [level, place]));

export const badge = (level, text = LEVELS[level]) => h("span.badge", { "data-level": level }, text);
export const capital = (text) => text[0].toUpperCase() + text.slice(1);

/** Rounded down, so that 3.699 does not read as the 3.70 that would be safe. */
export const index = (beta) =>
  beta == null ? "–" : (Math.floor(beta * 100 + 1e-9) / 100).toFixed(2).replace("-", "−");

export const lowest = (estimate) => index(estimate.pf == null ? null : estimate.beta_low);

const [formats, clocks] = [[], {}];

export function number(value, digits = 3) {
  if (value == null || typeof value === "string") return value ?? "–";
  const size = Math.abs(value);
  if (size && (size < 0.001 || size >= 1e9)) return value.toExponential(Math.max(1, digits - 2));
  digits = Math.min(Math.max(digits, Math.floor(Math.log10(size || 1)) + 1), 15);
  formats[digits] ??= new Intl.NumberFormat("en", { maximumSignificantDigits: digits });
  return formats[digits].format(value + 0).replace("-", "−");
}

export const chance = (pf) => (pf != null && pf < 1e-20 ? "<1e-20" : number(pf, 2));
export const percent = (share) => `${number(100 * share)}%`;

export function duration(seconds) {
  const [size, unit] = [
    [86400, "days"],
    [3600, "h"],
    [60, "min"],
  ].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.max(0, Math.floor(seconds / size))}\u00a0${unit}`;
}

/** By the readings' clock, in the browser's time zone. A time near 1970 counts from the start of a test. */
export function moment(time, parts = { dateStyle: "medium", timeStyle: "medium" }) {
  if (Math.abs(time) < 1e8) return `${number(time)} s`;
  const key = JSON.stringify(parts);
  clocks[key] ??= new Intl.DateTimeFormat("en-GB", parts);
  return clocks[key].format(1000 * time);
}

/** The address of an asset's view, of one of its tabs, or of a sensor. */
export const address = (...words) => `#/${words.map(encodeURIComponent).join("/")}`;

export const ago = (seconds) => (seconds < 2 ? "just now" : `${duration(seconds)} ago`);
export const card = (name, title, ...body) =>
  h(`section.card.${name}`, { key: name }, h("h2", {}, title), ...body);
export const note = (...text) => h("p.note", {}, ...text);
export const facts = (pairs) =>
  h(
    "dl.facts",
    {},
    pairs.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  );

export function banner(kind, title, ...lines) {
  return h(
    `div.banner.${kind}`,
    { role: "alert" },
    h("strong", {}, title),
    lines.map((line) => h("p", {}, line)),
  );
}

export function table(headings, rows) {
  const head = h(
    "thead",
    {},
    h(
      "tr",
      {},
      headings.map((heading) => h("th", { scope: "col" }, heading)),
    ),
  );
  return h("table", {}, head, h("tbody", {}, rows));
}

export const cells = (...values) => values.map((value) => h("td", {}, value));
