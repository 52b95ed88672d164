// One asset: its level, and tabs for its state, its sensors, what drives its risk, and the two forms.

import { Advice } from "./advice.js";
import { Chart } from "./chart.js";
import { h } from "./dom.js";
import { Drawing } from "./drawing.js";
import { forecasts } from "./forecast.js";
import { History } from "./history.js";
import { bowTies, inputs, life, notes, posteriors, risk } from "./panels.js";
import { measure } from "./plot.js";
import { Recorder } from "./record.js";
import { linked, sensorCharts, sensorTable } from "./sensors.js";
import { Slow } from "./slow.js";
import { Tree, ranking } from "./tree.js";
import { WhatIf } from "./whatif.js";
import { drivers } from "./why.js";
import {
  LEVELS,
  RANK,
  address,
  ago,
  badge,
  banner,
  capital,
  card,
  cells,
  chance,
  lowest,
  moment,
  note,
  number,
  table,
} from "./words.js";

const DOUBTS = {
  stale: "Stale: readings are missing",
  unexplained: "Unexplained: the model cannot produce these readings",
  unresolved: "Unresolved: the twin cannot support an estimate",
};

const TABS = { state: "State", sensors: "Sensors", why: "Why", "what-if": "What if", record: "Record" };

export class AssetView {
  constructor(name, redraw) {
    const history = new History(redraw);
    Object.assign(this, {
      name,
      redraw,
      history,
      advice: new Advice(name, redraw),
      chart: new Chart(history, redraw),
      whatIf: new WhatIf(name, redraw),
      recorder: new Recorder(name, redraw),
      insight: new Slow(redraw),
    });
  }

  open(tab, sensor) {
    return Object.assign(this, { tab: Object.hasOwn(TABS, tab) ? tab : "state", sensor });
  }

  async load(ask) {
    const about = (what) => ask(`${what}/${encodeURIComponent(this.name)}`);
    let data = await about("now");
    if (data.loaded_at !== this.data?.loaded_at) {
      const model = await about("model");
      data = { ...(await about("now")), loaded_at: data.loaded_at }; // that may have taken a while
      this.model = model;
      this.drawing = model.drawing && new Drawing(model.drawing);
      this.tree = model.tree && new Tree(model.tree, this.redraw);
    }
    const gist = JSON.stringify([data.record, data.trouble]);
    [this.data, this.unchanged, this.gist] = [data, gist === this.gist, gist];
    const { readings, status, level } = data.record;
    const occasion = [data.loaded_at, data.events, status, level].join();
    this.history.follow(
      (span) => ask(`past/${encodeURIComponent(this.name)}?span=${span}`),
      occasion,
      readings,
    );
    const wears = Object.values(this.model.kinds).some((kind) => ["fatigue", "growth"].includes(kind));
    if (this.tab === "why" || (this.tab === "state" && wears))
      this.insight.follow(() => about("why"), occasion, readings);
  }

  title() {
    const { level, status } = this.data.record;
    return [this.name, level !== "safe" && LEVELS[level], status !== "ok" && status]
      .filter(Boolean)
      .join(" · ");
  }

  banner() {
    const { status, reasons = [] } = this.data.record;
    const why = reasons
      .slice(0, 3)
      .map((reason) => reason.replace(/^(no|sensor) /, capital).replace(/\.?$/, "."));
    const lines = linked(why, this.name, this.data.suspects);
    return status !== "ok" && !this.data.trouble && banner("doubt", DOUBTS[status], ...lines);
  }

  render(cutOff, now) {
    const { model, data } = this;
    const { heard } = data;
    this.insight.cutOff = this.history.feed.cutOff = cutOff;
    const record = cutOff ? withLevels(data.record, data.if_cut_off) : data.record;
    const doubted = cutOff || record.status !== "ok"; // it dims the figures
    const parts = reportsIn(record);
    const readings = heard
      ? `Last reading ${ago(now - heard)} · ${number(record.readings)} in all`
      : "No reading yet: these are priors";
    const since =
      record.evidence_since && ` · evidence since ${moment(Date.parse(record.evidence_since) / 1000)}`;
    const offered = {
      state: true,
      sensors: Object.keys({ ...model.sensors, ...data.suspects }).length > 0,
      why: true,
      "what-if": WhatIf.suits(model),
      record: Recorder.suits(model, data),
    };
    const tab = offered[this.tab] ? this.tab : "state";
    const [left, right] = this.cards(tab, { record, parts, cutOff, doubted });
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
        "nav.tabs",
        {},
        Object.keys(TABS)
          .filter((each) => offered[each])
          .map((each) =>
            h("a", { href: address(this.name, each), "aria-current": each === tab && "page" }, TABS[each]),
          ),
      ),
      h("div.columns", { key: tab, "data-doubted": doubted }, h("div", {}, left), h("div", {}, right)),
    ];
  }

  /** Those of the left column, and those of the right. */
  cards(tab, { record, parts, cutOff, doubted }) {
    const { name, model, data, history } = this;
    const sensors = (chosen) => sensorTable(name, record, model, data.suspects, cutOff, chosen);
    if (tab === "sensors") {
      const known = Object.keys({ ...data.suspects, ...model.sensors });
      const chosen = known.includes(this.sensor) ? this.sensor : known[0];
      const [charts, health] = sensorCharts(name, chosen, record, model, history, cutOff);
      return charts ? [charts, [health, sensors(chosen), history.events()]] : [health, sensors(chosen)];
    }
    if (tab === "why") {
      const left = [drivers(ordered(parts), model, this.insight), this.tree?.render(record.system, parts)];
      return [left, [ranking(record.system), posteriors(record, model)]];
    }
    if (tab === "what-if") return this.whatIf.render(data, record, model, cutOff);
    if (tab === "record")
      return [this.recorder.render(data, model, cutOff, this.sensor), history.events(true)];
    const picture = card(
      "picture",
      this.drawing ? "Structure" : "Parts",
      this.drawing?.show(parts) ?? tiles(parts),
      model.drawing_fault && note(`The drawing cannot be shown. ${model.drawing_fault}`),
    );
    const beliefs = posteriors(record, model); // on the left where parts that age fill the right
    const left = [
      parts.length > 0 && picture,
      parts.length > 0 && this.chart.render(parts, model),
      ...forecasts(this.insight, parts, model, doubted),
      model.horizon != null && beliefs,
      this.tree?.render(record.system, parts),
      ...bowTies(record, model),
    ];
    const right = [
      (model.advises || record.advice.length > 0) && this.advice.render(data, cutOff, model.controls),
      notes(record),
      this.drawing && partsTable(parts),
      sensors(),
      life(ordered(parts), model),
      risk(record),
      ranking(record.system),
      model.horizon == null && beliefs,
      inputs(record, model),
      history.events(),
    ];
    return [left, right];
  }

  drawn() {
    this.drawing?.place();
    if (measure()) this.redraw();
  }
}

/** The record with other levels that the daemon sent for it. */
function withLevels(record, { level, components, periods, system, zone }) {
  const reports = Object.entries(record.components).map(([name, report]) => [
    name,
    {
      ...report,
      level: components[name],
      period: report.period && { ...report.period, level: periods[name] },
    },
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
        part.period && h("span", {}, `over the period, β ≥ ${lowest(part.period)}`),
      ),
    ),
  );
}

function partsTable(parts) {
  const periodic = parts.some((part) => part.period);
  return card(
    "parts",
    "Parts",
    h(
      "div.scroll",
      {},
      table(
        ["Part", "Level", "β, at least", periodic && "Over the period", "pf"].filter(Boolean),
        ordered(parts).map((part) =>
          h(
            "tr",
            {},
            cells(
              part.name,
              badge(part.level),
              lowest(part),
              ...(periodic ? [lowest(part.period ?? {})] : []),
              chance(part.pf),
            ),
          ),
        ),
      ),
    ),
  );
}
