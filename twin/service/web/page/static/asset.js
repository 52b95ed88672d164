// One asset: its drawing and parts, its advice, and then the evidence.

import { Advice } from "./advice.js";
import { Chart } from "./chart.js";
import { h } from "./dom.js";
import { Drawing } from "./drawing.js";
import { bowTies, inputs, life, posteriors, risk } from "./panels.js";
import { Tree, ranking } from "./tree.js";
import {
  LEVELS,
  RANK,
  ago,
  badge,
  banner,
  capital,
  card,
  cells,
  chance,
  index,
  note,
  number,
  table,
} from "./words.js";

const DOUBTS = {
  stale: "Stale: readings are missing",
  unexplained: "Unexplained: the model cannot produce these readings",
  unresolved: "Unresolved: the twin cannot support an estimate",
};

export class AssetView {
  constructor(name, redraw) {
    Object.assign(this, { name, redraw, advice: new Advice(name, redraw), chart: new Chart(redraw) });
  }

  async load(ask) {
    const about = (what) => ask(`${what}/${encodeURIComponent(this.name)}`);
    let data = await about("now");
    if (data.loaded_at !== this.data?.loaded_at) {
      const [model, past] = await Promise.all([about("model"), this.data ? [] : about("past")]);
      data = { ...(await about("now")), loaded_at: data.loaded_at }; // those two may have taken a while
      this.model = model;
      this.drawing = model.drawing && new Drawing(model.drawing);
      this.tree = model.tree && new Tree(model.tree, this.redraw);
      this.chart.begin(past, data);
    }
    const gist = JSON.stringify([data.record, data.trouble]);
    [this.data, this.unchanged, this.gist] = [data, gist === this.gist, gist];
    this.chart.add(data, reportsIn(data.record));
  }

  title() {
    const { level, status } = this.data.record;
    return [this.name, level !== "safe" && LEVELS[level], status !== "ok" && status]
      .filter(Boolean)
      .join(" · ");
  }

  banner() {
    const { status, reasons = [] } = this.data.record;
    const why = reasons.slice(0, 3).map((reason) => reason.replace(/^no /, "No ").replace(/\.?$/, "."));
    return status !== "ok" && !this.data.trouble && banner("doubt", DOUBTS[status], ...why);
  }

  render(cutOff, now) {
    const { model, data } = this;
    const { heard } = data;
    const record = cutOff ? withLevels(data.record, data.if_cut_off) : data.record;
    const doubted = cutOff || record.status !== "ok"; // it dims the figures
    const parts = reportsIn(record);
    const readings = heard
      ? `Last reading ${ago(now - heard)} · ${number(record.readings)} in all`
      : "No reading yet: these are priors";
    const since =
      record.evidence_since && ` · evidence since ${new Date(record.evidence_since).toLocaleString()}`;
    const picture = card(
      "picture",
      this.drawing ? "Structure" : "Parts",
      this.drawing?.show(parts) ?? tiles(parts),
      model.drawing_fault && note(`The drawing cannot be shown. ${model.drawing_fault}`),
    );
    const beliefs = posteriors(record, model); // on the left where parts that age fill the right
    return [
      h(
        "div.title",
        {},
        h("div", {}, h("h1", {}, this.name), note(model.description)),
        h(
          "div.verdict",
          {},
          record.status !== "ok" && h("span.badge.doubt", {}, capital(record.status)),
          " ",
          badge(record.level),
          note(readings, since),
        ),
      ),
      h(
        "div.columns",
        { "data-doubted": doubted },
        h(
          "div",
          {},
          parts.length > 0 && picture,
          parts.length > 0 && this.chart.render(parts, model, now),
          model.horizon != null && beliefs,
          this.tree?.render(record.system, parts),
          bowTies(record, model),
        ),
        h(
          "div",
          {},
          (model.advises || record.advice.length > 0) && this.advice.render(this.data, cutOff),
          this.drawing && partsTable(parts),
          life(ordered(parts), model),
          risk(record),
          ranking(record.system),
          model.horizon == null && beliefs,
          inputs(record, model),
        ),
      ),
    ];
  }

  drawn() {
    this.drawing?.place();
    this.chart.measure();
  }
}

/** The record with other levels that the daemon sent for it. */
function withLevels(record, { level, components, system, zone }) {
  const reports = Object.entries(record.components).map(([name, report]) => [
    name,
    { ...report, level: components[name] },
  ]);
  return {
    ...record,
    level,
    components: Object.fromEntries(reports),
    system: record.system && { ...record.system, level: system },
    risk: record.risk && { ...record.risk, zone },
  };
}

function reportsIn({ components, system }) {
  return Object.entries({ ...(system && { system }), ...components }).map(([name, report]) => ({
    ...report,
    name,
  }));
}

/** A few parts keep their places. Among many, a warning must not be lost. */
const ordered = (parts) =>
  parts.length > 12 ? [...parts].sort((a, b) => RANK[a.level] - RANK[b.level]) : parts;
const lowest = (part) => index(part.pf == null ? null : part.beta_low);

function tiles(parts) {
  return h(
    "div.tiles",
    {},
    ordered(parts).map((part) =>
      h(
        "div.tile",
        { "data-part": part.name, "data-level": part.level },
        h("span", {}, part.name),
        h("strong", {}, LEVELS[part.level]),
        h("span", {}, part.pf == null ? "no estimate" : `β ≥ ${lowest(part)} · pf ${chance(part.pf)}`),
      ),
    ),
  );
}

function partsTable(parts) {
  return card(
    "parts",
    "Parts",
    h(
      "div.scroll",
      {},
      table(
        ["Part", "Level", "β, at least", "pf"],
        ordered(parts).map((part) =>
          h("tr", {}, cells(part.name, badge(part.level), lowest(part), chance(part.pf))),
        ),
      ),
    ),
  );
}
