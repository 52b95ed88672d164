// A hot spot's damage or a flaw's size: so far, its band ahead, and when its level will change.

import { h } from "./dom.js";
import { COLOURS, Frame, key, range } from "./plot.js";
import { RANK, badge, card, moment, note, number } from "./words.js";

const HEIGHT = 230;
const [SO_FAR, AHEAD] = [COLOURS[3], COLOURS[0]];
const QUANTITIES = { damage: "Fatigue damage", size: "Size" };
const SOON = 3 * 86400; // seconds, within which a date needs its time of day

export function forecasts({ value, fault }, parts, model, doubted) {
  const found = parts.filter((part) => part.pf != null && !part.failed && value?.forecasts[part.name]);
  const wearing = parts.filter((part) => part.damage || part.size);
  const rest = wearing.length - found.length;
  const missing = fault
    ? `The forecasts ${value ? "are not up to date" : "cannot be known just now"}: ${fault}.`
    : value &&
      rest > 0 &&
      `${rest} of ${wearing.length} parts have no forecast here: they have no estimate, have failed, or are not among the worst.`;
  return [
    ...found.map((part) => forecast(part, value.forecasts[part.name], value.time, model, doubted)),
    wearing.length > 0 && missing && card("unforecast", "Forecast", note(missing)),
  ];
}

function forecast(part, outlook, now, { age: unit }, doubted) {
  const { quantity, ages, age } = outlook;
  const changes = outlook.changes.filter(({ level }) => RANK[level] < RANK[part.level]);
  const when = ({ usage, time }) => {
    const date =
      time != null &&
      moment(time, { dateStyle: "medium", ...(time - now < SOON && { timeStyle: "medium" }) });
    return h("span", {}, date && h("strong", {}, `${date}, `), `in ${number(usage)} ${unit}`);
  };
  const steady = !changes.length && !doubted && part.level !== "high" && ages.at(-1) > age;
  return h(
    "section.card.forecast",
    { key: `forecast ${part.name}`, "data-part": part.name },
    h("h2", {}, `${QUANTITIES[quantity]} of ${part.name}, and what lies ahead`),
    doubted &&
      h("p.withheld", {}, "The twin cannot vouch for this forecast just now. The level may change sooner."),
    h(
      "div.changes",
      {},
      changes.flatMap((change) => [h("span", {}, badge(change.level)), when(change)]),
    ),
    steady && h("p", {}, `Its level does not worsen within the next ${number(ages.at(-1) - age)} ${unit}.`),
    plot(outlook, changes, `${QUANTITIES[quantity]} of ${part.name} against its age`),
    h("div.legend", {}, h("span", {}, key(SO_FAR, "so far")), h("span", {}, key(AHEAD, "ahead"))),
    note(
      `The median and its 90% band, against the part's age in ${unit}. It supposes that the part survives, that its `,
      "load stays as it is, and that nobody inspects it.",
      changes.some(({ time }) => time != null) && " Dates suppose the recent pace of use.",
      now != null && ` As of ${moment(now)}.`,
    ),
  );
}

function plot(outlook, changes, label) {
  const { ages, age, past } = outlook;
  const soFar = { ages: [...past.age, age] };
  for (const name of ["p05", "p50", "p95"]) soFar[name] = [...past[name], outlook[name][0]];
  const values = [soFar, outlook]
    .flatMap(({ p05, p95 }) => [...p05, ...p95])
    .filter((value) => value != null);
  // A crack grows by decades, and its early growth would be lost on a linear axis.
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const logarithmic = outlook.quantity === "size" && least > 0 && most > 20 * least;
  const up = logarithmic ? [least / 1.2, most * 1.2] : range(values);
  const frame = new Frame(HEIGHT, [soFar.ages[0], ages.at(-1)], up, { logarithmic });
  const points = (along, heights) =>
    along.flatMap((each, at) => (heights[at] == null ? [] : `${frame.x(each)} ${frame.y(heights[at])}`));
  const curve = ({ ages, p05, p50, p95 }, colour) => [
    h("path.band", {
      d: `M${[...points(ages, p05), ...points(ages, p95).reverse()].join("L")}Z`,
      fill: colour,
    }),
    h("path.line", { d: `M${points(ages, p50).join("L")}`, stroke: colour }),
  ];
  return frame.svg(
    label,
    {},
    h("g", {}, frame.rows(), frame.columns(false)),
    changes.flatMap(({ level, usage }) => [
      h("path.warning", {
        "data-level": level,
        d: `M${frame.x(age + usage)} ${frame.bottom + 3}H${frame.right}v7H${frame.x(age + usage)}Z`,
      }),
      h("path.threshold", { "data-level": level, d: frame.upright(age + usage) }),
    ]),
    curve(soFar, SO_FAR),
    curve(outlook, AHEAD),
    h("path.cursor", { d: frame.upright(age) }),
    h("text.sign", { x: frame.x(age), y: frame.top - 4, "text-anchor": "middle" }, "now"),
  );
}
