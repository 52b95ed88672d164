// What every plot shares: its frame, its scales and their ticks.

import { h } from "./dom.js";
import { moment, number } from "./words.js";

export const COLOURS = [
  "#1f63c6",
  "#8b46c0",
  "#00828c",
  "#1c2733",
  "#b0467f",
  "#4ba3e3",
  "#8a6d3b",
  "#7b8794",
]; // none is a level's
const [LEFT, RIGHT, TOP, BOTTOM] = [46, 20, 16, 30];
const [MINUTE, HOUR, DAY] = [60, 3600, 86400];
const STEPS = [
  1,
  2,
  5,
  15,
  30,
  MINUTE,
  120,
  300,
  900,
  1800,
  HOUR,
  3 * HOUR,
  6 * HOUR,
  12 * HOUR,
  DAY,
  2 * DAY,
  7 * DAY,
  14 * DAY,
];
const MONTHS = [1, 2, 3, 6, 12, 24, 60, 120, 600];
const TICK_ROOM = 75; // px for a label on the horizontal axis

let width = 600; // of every plot, since they share a column

/** True if the plots must be drawn again, at the width that they have been given. */
export function measure() {
  const found = document.querySelector(".plot")?.clientWidth;
  if (!found || found === width) return false;
  width = found;
  return true;
}

export class Frame {
  /** `across` and `up` are the ranges of the two axes. `margin` is the room on the right. */
  constructor(height, across, up, { logarithmic = false, margin = RIGHT } = {}) {
    const [left, right, top, bottom] = [LEFT, width - margin, TOP, height - BOTTOM];
    Object.assign(this, { height, across, up, logarithmic, left, right, top, bottom });
  }

  x(value) {
    return place(value, this.across, this.left, this.right);
  }

  y(value) {
    const scaled = this.logarithmic ? (each) => Math.log(Math.max(each, 1e-300)) : (each) => each;
    return place(scaled(value), this.up.map(scaled), this.bottom, this.top);
  }

  /** The value on the horizontal axis under a pointer. */
  under(event) {
    const [from, to] = this.across;
    const x = event.clientX - event.currentTarget.getBoundingClientRect().left;
    return from + ((to - from) * (x - this.left)) / (this.right - this.left);
  }

  upright(value) {
    return `M${this.x(value)} ${this.top}V${this.bottom}`;
  }

  level(value) {
    return `M${this.left} ${this.y(value)}H${this.right}`;
  }

  /** Grid lines and labels of the vertical axis. */
  rows(label = (value) => number(value, 6)) {
    const ticks = this.logarithmic ? decades(...this.up) : round(...this.up, (this.bottom - this.top) / 22);
    return ticks.flatMap((value) => [
      h("path.grid", { d: this.level(value) }),
      h("text", { x: this.left - 5, y: this.y(value) + 4, "text-anchor": "end" }, label(value)),
    ]);
  }

  /** Labels of the horizontal axis, which holds times if it is `dated`. */
  columns(dated) {
    const most = (this.right - this.left) / TICK_ROOM;
    const [from, to] = this.across;
    const plain = () => round(from, to, most).map((value) => [value, number(value, 6)]);
    return (dated && Math.abs(to) >= 1e8 ? dates(from, to, most) : plain()).flatMap(([value, text]) => [
      h("path.grid", { d: this.upright(value) }),
      h("text", { x: this.x(value), y: this.height - 5, "text-anchor": "middle" }, text),
    ]);
  }

  svg(label, attributes, ...children) {
    return h(
      "svg.plot",
      { height: this.height, role: "img", "aria-label": label, ...attributes },
      ...children,
    );
  }
}

function place(value, [from, to], start, end) {
  const share = Math.min(Math.max((value - from) / (to - from || 1), 0), 1);
  return Math.round(10 * (start + share * (end - start))) / 10;
}

/** The least and the greatest of the values that are known, with a margin. */
export function range(values) {
  const known = values.filter((value) => value != null);
  if (!known.length) return [0, 1];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const margin = 0.06 * (high - low) || 0.05 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}

/** At most about `most` multiples of 1, 2 or 5 times a power of ten. */
function round(low, high, most) {
  const least = (high - low) / most;
  const step = [1, 2, 5, 10]
    .map((each) => each * 10 ** Math.floor(Math.log10(least)))
    .find((each) => each >= least);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 || 0 }, (_, at) => (first + at) * step);
}

function decades(low, high) {
  const powers = round(Math.floor(Math.log10(low)), Math.ceil(Math.log10(high)), 8).filter(Number.isInteger);
  const within = (factors) =>
    powers
      .flatMap((power) => factors.map((each) => each * 10 ** power))
      .filter((each) => low <= each && each <= high);
  return high < 5 * low ? round(low, high, 5) : within(high < 300 * low ? [1, 2, 5] : [1]);
}

/** Round times in the browser's time zone, each with its label. */
function dates(from, to, most) {
  const [least, ticks] = [(to - from) / most, []];
  const step = STEPS.find((each) => each >= least);
  if (step) {
    const offset = (time) => 60 * new Date(1000 * time).getTimezoneOffset();
    const clock = { hour: "2-digit", minute: "2-digit", ...(step < MINUTE && { second: "2-digit" }) };
    for (
      let local = Math.ceil((from - offset(from)) / step) * step;
      local + offset(local) <= to;
      local += step
    ) {
      const time = local + offset(local);
      ticks.push([time, moment(time, local % DAY ? clock : { day: "numeric", month: "short" })]);
    }
    return ticks;
  }
  const [months, start] = [MONTHS.find((each) => each * 30 * DAY >= least) ?? 1200, new Date(1000 * from)];
  for (
    let month = Math.ceil((12 * start.getFullYear() + start.getMonth() + 1) / months) * months;
    ;
    month += months
  ) {
    const time = new Date(Math.floor(month / 12), month % 12) / 1000;
    if (!(time <= to)) return ticks;
    ticks.push([time, moment(time, { year: "numeric", ...(months < 12 && { month: "short" }) })]);
  }
}

export const key = (colour, text) => [h("i", { style: { background: colour } }), text];
