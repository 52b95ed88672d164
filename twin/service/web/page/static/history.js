// An asset's stored history: the span that is shown, and what every chart of it has in common.
// The daemon has thinned it. Each figure is a list, with the `least` or the `most` of each interval.

import { h } from "./dom.js";
import { Frame } from "./plot.js";
import { Slow } from "./slow.js";
import { capital, card, cells, moment, note } from "./words.js";

const DAY = 86400;
const SPANS = {
  "1 min": 60,
  "1 h": 3600,
  Day: DAY,
  Week: 7 * DAY,
  Month: 31 * DAY,
  Year: 366 * DAY,
  All: "",
};
const SIGNS = { inspection: "I", repair: "R", fault: "F", cleared: "C", rezero: "Z", dismiss: "D" };
const SIGN_ROOM = 9; // px
const LISTED = 6; // events, outside the tab that records them

export class History {
  constructor(redraw) {
    Object.assign(this, { redraw, feed: new Slow(redraw), span: "All", pointed: null });
  }

  follow(fetch, occasion, readings) {
    const { span } = this;
    this.feed.follow(() => fetch(SPANS[span]), `${occasion} ${span}`, readings);
  }

  change(fields) {
    Object.assign(this, fields);
    this.redraw();
  }

  /** Null until there is something to draw. */
  get past() {
    return this.feed.value?.from == null ? null : this.feed.value;
  }

  /** The interval under the pointer, or -1. */
  get at() {
    return this.pointed == null
      ? -1
      : this.past.asset.time.least.findLastIndex((time) => time <= this.pointed);
  }

  /** A card with the choice of span. `body` is called once there is a history. */
  card(title, body) {
    const { fault, value } = this.feed;
    const choice = (span) =>
      h("button", { "aria-pressed": String(span === this.span), onclick: () => this.change({ span }) }, span);
    return card(
      "timeline",
      title,
      h("div.spans", {}, Object.keys(SPANS).map(choice)),
      this.past ? body(this.past) : !fault && note(value ? "No reading has come yet." : "Loading…"),
      fault && note(`The history ${value ? "is not up to date" : "cannot be shown just now"}: ${fault}.`),
    );
  }

  /** `draw(frame, steps)` gives the chart's own marks. A figure holds until the next, so each is a step. */
  plot(label, height, up, draw, { labelRow, margin } = {}) {
    const { from, to, asset, events } = this.past;
    const room = Math.max((to - from) / 60, 1); // so that the state that stands has a width
    const frame = new Frame(height, [from, to + room], up, { margin });
    const starts = asset.time.least.map((time) => frame.x(time));
    const steps = starts.map((x, at) => [x, Math.max(starts[at + 1] ?? frame.right, x + 0.6)]);
    const boxes = (chosen, top, bottom) =>
      steps.map(([x, end], at) => (chosen(at) ? `M${x} ${top}H${end}V${bottom}H${x}Z` : "")).join("");
    // What led up to a stale state was silence, and nobody knows when in it things changed.
    const doubted = (at) => asset.status.most[at] !== "ok" || asset.status.most[at + 1] === "stale";
    const point = (event) => this.change({ pointed: frame.under(event) });
    const leave = (event) => event.pointerType === "mouse" && this.change({ pointed: null });
    let signed = Infinity;
    return frame.svg(
      label,
      { onpointermove: point, onpointerdown: point, onpointerleave: leave },
      h(
        "pattern",
        {
          id: "chart.doubt",
          width: 7,
          height: 7,
          patternUnits: "userSpaceOnUse",
          patternTransform: "rotate(45)",
        },
        h("rect.hatch", { width: 3, height: 7 }),
      ),
      h("path.doubt", { d: boxes(doubted, frame.top, frame.bottom), fill: "url(#chart.doubt)" }),
      h("g", {}, frame.rows(labelRow), frame.columns(true)),
      ["low", "medium", "high"].map((level) =>
        h("path.warning", {
          "data-level": level,
          d: runs(steps, (at) => asset.level.most[at] === level)
            .map(([x, end]) => `M${x} ${frame.bottom + 3}H${Math.max(end, x + 2)}v7H${x}Z`)
            .join(""),
        }),
      ),
      h("g", {}, draw(frame, steps)),
      events
        .filter(([time]) => time >= from)
        .map(([time, event]) => {
          const fits = signed - frame.x(time) >= SIGN_ROOM;
          if (fits) signed = frame.x(time);
          return h(
            "g.event-mark",
            {},
            h("title", {}, `${moment(time)}: ${described(event)}`),
            h("path.happened", { d: frame.upright(time) }),
            fits &&
              h("text.sign", { x: signed, y: frame.top - 4, "text-anchor": "middle" }, SIGNS[event.event]),
          );
        }),
      this.at >= 0 && h("path.cursor", { d: frame.upright(this.pointed) }),
    );
  }

  /** The figures under the pointer, from `say(at)`; or else how to read the chart. */
  readout(say, guide) {
    const [at, { time, status }] = [this.at, this.past.asset];
    if (at < 0) return h("p.note.readout", {}, guide);
    const [first, last] = [moment(time.least[at]), moment(time.most[at])];
    const doubt = status.most[at] !== "ok" && ` · ${status.most[at]}`;
    return h("p.note.readout", {}, first, last !== first && ` to ${last}`, " · ", say(at), doubt);
  }

  events(all) {
    const { fault, value } = this.feed;
    const events = value?.events ?? [];
    const rows = events
      .slice(0, all ? Infinity : LISTED)
      .map(([time, event]) =>
        h(
          "tr",
          {},
          cells(moment(time), [described(event), typeof event.note === "string" && note(event.note)]),
        ),
      );
    return (
      (all || rows.length > 0) &&
      card(
        "events",
        "Events",
        rows.length
          ? h("div.scroll", {}, h("table", {}, h("tbody", {}, rows)))
          : !fault && note(value ? "None has been recorded." : "Loading…"),
        fault && note(`The list is not up to date: ${fault}.`),
        rows.length > 0 && note("The charts mark each with its initial, and a rezero with Z."),
      )
    );
  }
}

/** Neighbouring steps that are chosen, joined. */
function runs(steps, chosen) {
  const found = [];
  steps.forEach(([from, to], at) => {
    if (!chosen(at)) return;
    if (at && chosen(at - 1)) found.at(-1)[1] = to;
    else found.push([from, to]);
  });
  return found;
}

/** A line of steps, with a gap where a value is not known. */
export function stepped(frame, steps, values) {
  const step = ([from, to], at) =>
    `${values[at - 1] == null ? `M${from} ` : "V"}${frame.y(values[at])}H${to}`;
  return steps.map((each, at) => (values[at] == null ? "" : step(each, at))).join("");
}

/** The area between two such lines. */
export function between(frame, steps, lows, highs) {
  const box = ([from, to], at) => `M${from} ${frame.y(lows[at])}H${to}V${frame.y(highs[at])}H${from}Z`;
  return steps.map((each, at) => (lows[at] == null ? "" : box(each, at))).join("");
}

/** An event in words. Any sender may have written it, so a field can hold anything. */
export function described({ event, component, sensor, variables, found, note: _, time: __, ...rest }) {
  const shown = (value) => (typeof value === "object" ? JSON.stringify(value) : String(value)).slice(0, 80);
  const subject = [component ?? sensor ?? variables ?? []].flat().map(shown).join(", ");
  const details = Object.entries(rest)
    .slice(0, 6)
    .map(([name, value]) => `${shown(name)} ${shown(value)}`);
  if (event === "inspection") details.unshift(found ? "a flaw was found" : "nothing was found");
  const titles = { cleared: "Cleared fault", dismiss: "Outages dismissed", caught_up: "Caught up" };
  const title = titles[event] ?? capital(event);
  return `${title}${subject && ` of ${subject}`}${details.length ? `: ${details.join(", ")}` : ""}`;
}
