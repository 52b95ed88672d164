// The smaller cards of an asset's view. Each gives nothing for a model that it does not apply to.

import { h } from "./dom.js";
import { badge, capital, card, cells, chance, facts, note, number, percent, table } from "./words.js";

const ZONES = { safe: "safe", unknown: "unknown", intervene: "high" };

/** Ranges and marks along one axis, each as [class, from, to]. */
function strip(low, high, ...marks) {
  const at = (value) => (100 * (Math.min(Math.max(value, low), high) - low)) / (high - low || 1);
  return h(
    "div.strip",
    {},
    marks.map(([kind, from, to = from]) =>
      h(`i.${kind}`, { style: { left: `${(at(from) + at(to)) / 2}%`, width: `${at(to) - at(from)}%` } }),
    ),
  );
}

const line = (kind, left, right) => h(`div.between.${kind}`, {}, h("span", {}, left), h("span", {}, right));

/** With as many digits of the mean as the spread makes meaningful. */
function spread({ mean, std }) {
  const places = 1 - Math.floor(Math.log10(std));
  if (!(places >= 0 && places <= 6)) return `${number(mean, 4)} ± ${number(std, 2)}`;
  return `${(+mean.toFixed(places)).toFixed(places).replace("-", "−")} ± ${std.toFixed(places)}`;
}

export function posteriors({ variables }, { priors }) {
  const rows = Object.entries(variables)
    .filter(([name, { mean }]) => priors[name] && mean != null)
    .map(([name, now]) => {
      const prior = priors[name];
      const [low, high] = [now.mean - 2 * now.std, now.mean + 2 * now.std];
      return h(
        "div.item",
        {},
        line("lead", name, `${spread(now)} ${prior.unit}`),
        strip(
          Math.min(prior.low, low),
          Math.max(prior.high, high),
          ["before", prior.low, prior.high],
          ["range", low, high],
          ["mark", now.mean],
        ),
        line("note", `prior ${spread(prior)}`, ""),
      );
    });
  return (
    rows.length > 0 &&
    card(
      "posteriors",
      "Posteriors against priors",
      h("div.scroll", {}, rows),
      note("The thick bar holds 95% of the prior, and the thin one is the posterior mean ± 2 std."),
    )
  );
}

export function life(parts, { age, horizon }) {
  const rows = parts
    .filter((part) => part.remaining_life)
    .map((part) => {
      const { p05, p50, p95 } = part.remaining_life;
      if (part.pf == null) return h("div.item", {}, line("lead", part.name, "unknown"));
      const end = 1.15 * Math.max(horizon, p05, p50, p95);
      const said = (value) => (value == null ? "beyond the forecast" : number(value));
      return h(
        "div.item",
        {},
        line("lead", part.name, p50 == null ? said(p50) : `${said(p50)} ${age}`),
        strip(0, end, ["before", 0, horizon], ["range", p05 ?? end, p95 ?? end], ["mark", p50 ?? end]),
        line("note", `5%: ${said(p05)}`, `95%: ${said(p95)}`),
        facts(
          [
            ["Age", part.age != null && `${number(part.age)} ${age}`],
            ["Hazard", number(part.hazard)],
            ["Flaw size", part.size && number(part.size.p50)],
            ["Damage", part.damage && number(part.damage.p50)],
            ["Damage, 95%", part.damage && number(part.damage.p95)],
            ["Cycles", part.cycles != null && number(part.cycles)],
            ["Not monitored", part.unmonitored > 0 && `${number(part.unmonitored)} ${age}`],
            ["Samples left out", part.discarded > 0 && number(part.discarded)],
            ["SFPOF", part.sfpof && number(part.sfpof.lincoln)],
          ].filter(([, value]) => value),
        ),
        part.flags?.length > 0 && note(`Beyond what the history holds: ${part.flags.join(", ")}.`),
      );
    });
  return (
    rows.length > 0 &&
    card(
      "life",
      "Remaining life",
      h("div.scroll", {}, rows),
      note(
        `The median, within its 90% range. The thick bar is the next ${number(horizon)} ${age}, which pf and β refer to.`,
      ),
    )
  );
}

export function risk({ risk }) {
  if (!risk) return null;
  const zone = risk.zone;
  const figures = [
    ["Expected loss", risk.expected_loss, number],
    ["CVaR", risk.cvar, number],
    ["Availability", risk.availability, percent],
    ["Resilience", risk.resilience?.index, number],
  ].filter(([, value]) => value != null);
  return (
    figures.length + risk.warnings.length > 0 &&
    card(
      "risk",
      "Risk",
      facts([
        ["Zone", badge(ZONES[zone] ?? "low", capital(zone))],
        ...figures.map(([name, value, say]) => [name, say(value)]),
      ]),
      risk.warnings.map(({ component, reason }) =>
        h("p", {}, component ? `${component}: ${reason}` : capital(reason)),
      ),
    )
  );
}

export function bowTies({ bow_ties: all = {} }, { age }) {
  const row =
    (role) =>
    ([name, { frequency, barriers = {}, single_points: points = [], unprotected = [] }]) => {
      const passed = Object.entries(barriers)
        .map(([barrier, { pf }]) => `${barrier} (${chance(pf)})`)
        .join(", ");
      const notes = [
        passed && note(`barriers: ${passed}`),
        points.length > 0 && note(`single points of failure: ${points.join(", ")}`),
        unprotected.length > 0 && note(`no working barrier against ${unprotected.join(", ")}`),
      ];
      return h("tr", {}, cells(role, h("div", {}, name, ...notes), number(frequency, 2)));
    };
  return Object.entries(all).map(([name, tie]) =>
    card(
      "bow-tie",
      `Bow-tie: ${name}`,
      table(
        ["Role", "Event", "Frequency"],
        [
          Object.entries(tie.threats).map(row("Threat")),
          row("Top event")([name, tie]),
          ...Object.entries(tie.consequences).map(row("Consequence")),
        ].flat(),
      ),
      note(`Frequencies are for each unit of age (${age}). Each barrier's pf is in brackets.`),
    ),
  );
}

export const notes = ({ notes = [] }) =>
  notes.length > 0 &&
  card(
    "notes",
    "Notes",
    notes.map((text) => h("p", {}, text.replace(/^the /, "The ").replace(/\.?$/, "."))),
  );

export function inputs({ inputs = {} }, { units }) {
  const pairs = Object.entries(inputs).map(([name, value]) => [
    name,
    `${number(value, 4)} ${units[name] ?? ""}`,
  ]);
  return pairs.length > 0 && card("inputs", "Inputs", h("div.scroll", {}, facts(pairs)));
}
