// What drives each component's risk, with its β now and over the reference period.

import { h } from "./dom.js";
import { badge, card, cells, duration, facts, lowest, moment, note, number, table } from "./words.js";

const YEAR = 365 * 86400;
const SLIGHT = 0.005; // a share that would be shown as 0%
const WITHOUT = {
  hazard: "Its hazard is a formula of its age and the inputs, with no uncertain variable.",
  survival: "Its fit has no covariates.",
};

export function drivers(parts, model, { value, fault }) {
  const components = parts.filter((part) => Object.hasOwn(model.kinds, part.name));
  const period =
    model.period && (model.period % YEAR ? duration(model.period) : `${model.period / YEAR}\u00a0y`);
  const item = (part) =>
    h(
      "div.item",
      { "data-part": part.name },
      h("div.between.lead", {}, h("span", {}, part.name), badge(part.level)),
      facts(
        [
          [
            model.kinds[part.name] === "limit_state"
              ? "β now"
              : `β over ${number(model.horizon)} ${model.age}`,
            `≥ ${lowest(part)}`,
          ],
          part.period && [`β over ${period}`, [`≥ ${lowest(part.period)} `, badge(part.period.level)]],
          part.period && ["The period's target", `${number(model.period_levels[part.name].safe)}`],
        ].filter(Boolean),
      ),
      ratios(part.drivers) ||
        shares(value?.drivers[part.name], model) ||
        note(WITHOUT[model.kinds[part.name]] ?? whyNoShares(value, fault)),
    );
  return (
    components.length > 0 &&
    card(
      "drivers",
      "What drives the risk",
      components.map(item),
      value && fault && note(`The shares are not up to date: ${fault}.`),
      Object.keys(value?.drivers ?? {}).length > 0 &&
        note(
          "A share is the part of the uncertainty about failure that comes from that variable, so measuring the ",
          "largest would tell the most.",
          value.time != null && ` As of ${moment(value.time)}.`,
        ),
    )
  );
}

function whyNoShares(value, fault) {
  if (value) return "No shares are known for it just now.";
  return fault ? `What drives it cannot be known just now: ${fault}.` : "Working it out…";
}

const bar = (text, share) => h("div.share", {}, text, h("i", { style: { width: `${100 * share}%` } }));

function shares({ importance = {}, design_point: point } = {}, { priors }) {
  const rows = Object.entries(importance)
    .filter(([, share]) => share >= SLIGHT)
    .map(([name, share]) => {
      const atFailure = point ? [`${number(point[name], 4)} ${priors[name]?.unit ?? ""}`] : [];
      return h("tr", {}, cells(name, bar(`${Math.round(100 * share)}%`, share), ...atFailure));
    });
  return rows.length > 0 && table(["Variable", "Share", ...(point ? ["Likeliest at failure"] : [])], rows);
}

function ratios(drivers = {}) {
  const strength = (ratio) => Math.abs(Math.log(ratio));
  const ranked = Object.entries(drivers).sort(([, a], [, b]) => strength(b) - strength(a));
  const rows = ranked.map(([name, ratio]) =>
    h("tr", {}, cells(name, bar(`× ${number(ratio)}`, strength(ratio) / (strength(ranked[0][1]) || 1)))),
  );
  return rows.length > 0 && table(["Covariate", "Hazard against the average unit"], rows);
}
