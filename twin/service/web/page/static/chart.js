// β over time, with its error band. Each interval shows its lowest.

import { h } from "./dom.js";
import { between, stepped } from "./history.js";
import { COLOURS, key } from "./plot.js";
import { RANK, index, note, number } from "./words.js";

const HEIGHT = 250;
const THRESHOLDS = ["low", "medium", "high"];

export class Chart {
  constructor(history, redraw) {
    Object.assign(this, { history, redraw, only: null });
  }

  choose(name) {
    this.only = name === this.only ? null : name;
    this.redraw();
  }

  render(parts, model) {
    const worst = [...parts].sort((a, b) => RANK[a.level] - RANK[b.level] || a.beta_low - b.beta_low);
    const chosen = new Set(worst.slice(0, COLOURS.length));
    const names = parts.filter((part) => chosen.has(part)).map((part) => part.name);
    const shown = names.includes(this.only) ? [this.only] : names;
    const colour = (name) => COLOURS[names.indexOf(name)];
    const scales = new Set(shown.map((name) => JSON.stringify(model.levels[name])));
    const levels = scales.size === 1 ? Object.values(model.levels[shown[0]] ?? {}) : [];
    return this.history.card("Reliability index β", (past) => {
      const series = shown
        .filter((name) => Object.hasOwn(past.parts, name))
        .map((name) => ({ ...past.parts[name], name, colour: colour(name) }));
      const choice = (name) =>
        h(
          "button",
          { "aria-pressed": String(name === this.only), onclick: () => this.choose(name) },
          key(colour(name), name),
        );
      return [
        this.plot(series, levels),
        h("div.legend", {}, names.map(choice)),
        this.history.readout(
          (at) => series.map(({ name, beta_low: low }) => `${name} β ≥ ${index(low.least[at])}`).join(", "),
          [
            "Higher is safer, and each step is the lowest of its interval. The band is the numerical error. ",
            "Hatching marks doubt, and the strip below marks warnings.",
            series.some((each) => each.period) &&
              " A dashed curve is β over the period, which has its own levels.",
          ],
        ),
        names.length < parts.length && note(`These are the worst ${names.length} of ${parts.length} parts.`),
      ];
    });
  }

  plot(series, levels) {
    const values = series
      .flatMap((each) => [...each.beta_low.least, ...each.beta_high.least, ...(each.period?.least ?? [])])
      .filter((value) => value != null)
      .concat(levels);
    // A part that has failed is at −10, which would leave no room for the range that matters.
    const floor = Math.floor(Math.min(0, ...levels));
    const bottom = Math.floor(Math.min(...values, 9) - 0.2);
    const [low, high] = [Math.max(bottom, floor), Math.ceil(Math.max(...values, floor + 1) + 0.2)];
    const label = (beta) => `${beta === low && bottom < low ? "≤" : ""}${number(beta)}`;
    let below = -Infinity;
    const draw = (frame, steps) => [
      // Each threshold is named for the level that begins below it.
      ...levels.flatMap((beta, at) => [
        h("path.threshold", { d: frame.level(beta), "data-level": THRESHOLDS[at] }),
        h(
          "text",
          { x: frame.right + 5, y: (below = Math.max(frame.y(beta) + 4, below + 11)) },
          THRESHOLDS[at],
        ),
      ]),
      ...series.flatMap(({ beta, beta_low: least, beta_high: most, period, colour }) => [
        h("path.band", { d: between(frame, steps, least.least, most.least), fill: colour }),
        h("path.line", { d: stepped(frame, steps, beta.least), stroke: colour }),
        period && h("path.line.dashed", { d: stepped(frame, steps, period.least), stroke: colour }),
      ]),
    ];
    return this.history.plot("The reliability index over time", HEIGHT, [low, high], draw, {
      labelRow: label,
      margin: 50,
    });
  }
}
