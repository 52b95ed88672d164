// β over time, with its error band. Stretches that the twin could not vouch for are shaded.

import { h } from "./dom.js";
import { RANK, card, duration, note } from "./words.js";

const SPANS = { "1 min": 60, "10 min": 600, "1 h": 3600, All: Infinity };
const COLOURS = ["#1f63c6", "#8b46c0", "#00828c", "#1c2733", "#b0467f", "#4ba3e3", "#8a6d3b", "#7b8794"]; // none is a level's
const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [250, 28, 54, 10, 24];
const THRESHOLDS = ["low", "medium", "high"];
const MAX_POINTS = 3000;
const GAP = 5; // seconds without an answer
const UNKNOWN = [-10, null, 10];

export class Chart {
  constructor(redraw) {
    Object.assign(this, { redraw, points: [], span: null, only: null, width: 600, polled: null });
  }

  begin(past, { now, heard }) {
    this.points.push(...past);
    this.span ??= heard && now - heard > 30 ? "All" : "1 min";
  }

  add({ now, record }, parts) {
    const { points, polled } = this;
    if (polled && now - polled > GAP) points.push({ ...points.at(-1), time: polled, ok: false });
    const betas = Object.fromEntries(
      parts.map((part) => [part.name, [part.beta_low, part.beta, part.beta_high]]),
    );
    const point = { time: now, ok: record.status === "ok", betas };
    const last = points.at(-1);
    if (point.ok !== last?.ok || JSON.stringify(betas) !== JSON.stringify(last.betas)) points.push(point);
    this.polled = now;
    if (points.length > MAX_POINTS) {
      const older = points.splice(0, MAX_POINTS * 0.75);
      points.unshift(...merged(older, Object.keys(betas), (now - older[0].time) / (MAX_POINTS / 4)));
    }
  }

  measure() {
    const width = document.querySelector(".timeline svg")?.clientWidth;
    if (width && width !== this.width) this.change({ width });
  }

  change(fields) {
    Object.assign(this, fields);
    this.redraw();
  }

  render(parts, model, now) {
    const worst =
      parts.length > COLOURS.length
        ? [...parts].sort((a, b) => RANK[a.level] - RANK[b.level] || a.beta_low - b.beta_low)
        : parts;
    const chosen = new Set(worst.slice(0, COLOURS.length));
    const names = parts.filter((part) => chosen.has(part)).map((part) => part.name);
    const shown = names.includes(this.only) ? [this.only] : names;
    const colour = (name) => COLOURS[names.indexOf(name)];
    const scales = new Set(shown.map((name) => JSON.stringify(model.levels[name])));
    const choice = (pressed, fields, ...label) =>
      h("button", { "aria-pressed": String(pressed), onclick: () => this.change(fields) }, ...label);
    return card(
      "timeline",
      "Reliability index β",
      h(
        "div.spans",
        {},
        Object.keys(SPANS).map((span) => choice(span === this.span, { span }, span)),
      ),
      this.plot(shown, colour, scales.size === 1 ? (model.levels[shown[0]] ?? {}) : {}, now),
      h(
        "div.legend",
        {},
        names.map((name) =>
          choice(
            name === this.only,
            { only: name === this.only ? null : name },
            h("i", { style: { background: colour(name) } }),
            name,
          ),
        ),
      ),
      note(
        "Higher is safer. The band is the numerical error, and hatching marks times of doubt.",
        names.length < parts.length && ` These are the worst ${names.length} of ${parts.length} parts.`,
      ),
    );
  }

  plot(names, colour, levels, now) {
    const all =
      now > this.polled
        ? [...this.points, { ...this.points.at(-1), time: this.polled, ok: false }]
        : this.points;
    const span = this.span === "All" ? Math.max(60, now - all[0].time) : SPANS[this.span];
    const [start, right] = [now - span, this.width - RIGHT];
    const points = merged(
      all.slice(
        Math.max(
          0,
          all.findLastIndex((point) => point.time <= start),
        ),
      ),
      names,
      span / right,
    );
    const values = [...Object.values(levels)];
    for (const [least, beta, most] of points.flatMap((point) => Object.values(point.betas))) {
      if (beta != null) values.push(least, most);
    }
    // A part that has failed is at −10, which would leave no room for the range that matters.
    const floor = Math.floor(Math.min(0, ...Object.values(levels)));
    const bottom = Math.floor(Math.min(...values, 9) - 0.2);
    const [low, high] = [Math.max(bottom, floor), Math.ceil(Math.max(...values, floor + 1) + 0.2)];
    const x = (time) => Math.round(10 * (LEFT + Math.max(0, (time - start) / span) * (right - LEFT))) / 10;
    const y = (beta) =>
      Math.round(
        10 * (HEIGHT - BOTTOM - (Math.max(0, beta - low) / (high - low)) * (HEIGHT - BOTTOM - TOP)),
      ) / 10;
    // A record holds until the next one, so each is a step.
    const steps = points.map((point, at) => ({
      ...point,
      from: x(point.time),
      to: x(points[at + 1]?.time ?? now),
    }));
    const series = names.map((name) => {
      let [line, band, joined] = ["", "", false];
      for (const {
        betas: {
          [name]: [least, beta, most],
        },
        from,
        to,
      } of steps) {
        if (beta != null) {
          line += `${joined ? "V" : `M${from} `}${y(beta)}H${to}`;
          band += `M${from} ${y(least)}H${to}V${y(most)}H${from}Z`;
        }
        joined = beta != null;
      }
      return [
        h("path.band", { d: band, fill: colour(name) }),
        h("path.line", { d: line, stroke: colour(name) }),
      ];
    });
    const every = Math.ceil((high - low) / 7);
    const ticks = Array.from({ length: high - low + 1 }, (_, at) => low + at).filter(
      (beta) => beta % every === 0,
    );
    let below = -Infinity;
    return h(
      "svg",
      { height: HEIGHT, role: "img", "aria-label": "The reliability index over time" },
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
      h("path.doubt", {
        d: steps
          .filter((step) => !step.ok)
          .map(({ from, to }) => `M${from} ${TOP}H${to}V${y(low)}H${from}Z`)
          .join(""),
        fill: "url(#chart.doubt)",
      }),
      ticks.map((beta) => [
        h("path.grid", { d: `M${LEFT} ${y(beta)}H${right}` }),
        h(
          "text",
          { x: LEFT - 6, y: y(beta) + 4, "text-anchor": "end" },
          beta === low && bottom < low ? `≤${beta}` : beta,
        ),
      ]),
      // Each threshold is named for the level that begins below it.
      Object.values(levels).map((beta, at) => [
        h("path.threshold", { d: `M${LEFT} ${y(beta)}H${right}`, "data-level": THRESHOLDS[at] }),
        h("text", { x: right + 5, y: (below = Math.max(y(beta) + 4, below + 11)) }, THRESHOLDS[at]),
      ]),
      ["start", "middle", "end"].map((anchor, at) =>
        h(
          "text",
          { x: x(start + (at * span) / 2), y: HEIGHT - 5, "text-anchor": anchor },
          at < 2 ? `${duration(span * (1 - at / 2))} ago` : "now",
        ),
      ),
      series,
    );
  }
}

/** At most two points for each `slice` of time: its worst, so that no dip is lost, and the one that then holds. */
function merged(points, names, slice) {
  const result = [];
  let [worst, last] = [null, null];
  const close = () => result.push(...(last.time > worst.time ? [worst, last] : [worst]));
  for (const { time, ok, betas: given } of points) {
    const betas = Object.fromEntries(names.map((name) => [name, given[name] ?? UNKNOWN]));
    if (worst && Math.floor(time / slice) === Math.floor(worst.time / slice)) {
      worst.ok &&= ok;
      for (const name of names) if (betas[name][0] < worst.betas[name][0]) worst.betas[name] = betas[name];
    } else {
      if (worst) close();
      worst = { time, ok, betas: { ...betas } };
    }
    last = { time, ok, betas };
  }
  if (worst) close();
  return result;
}
