// Each sensor against what the other evidence predicts, its residual, and its health.

import { h } from "./dom.js";
import { between, stepped } from "./history.js";
import { COLOURS, key, range } from "./plot.js";
import { address, capital, card, cells, note, number, table } from "./words.js";

const HEALTH = {
  ok: "Nothing in the model or the other sensors contradicts it.",
  unread: "It has not been read yet.",
  unexplained:
    "The model cannot produce its readings. Either the sensor or the structure has changed, so check both.",
  silent: "Its readings have stopped. Check the sensor and its gateway.",
  refused: "Its values cannot be used. Check what it sends.",
  frozen: "It repeats one value, as a dead sensor does.",
};
const UNKNOWN_HEALTH = "Its health cannot be known while the page is disconnected.";
const USUAL = 2; // standard deviations, within which 95% of a sound sensor's residuals lie
const [MEASURED, PREDICTED] = [COLOURS[0], COLOURS[6]];

/** The reasons for a doubt, in which the name of each suspect leads to that sensor. */
export function linked(reasons, asset, suspects) {
  const unnamed = new Set(Object.keys(suspects));
  const link = (name) => h("a", { href: address(asset, "sensors", name) }, name);
  const lines = reasons.map((reason) =>
    reason.split(/(\w+)/).map((word) => (unnamed.delete(word) ? link(word) : word)),
  );
  const rest = [...unnamed].slice(0, 5).flatMap((name, at) => [at ? ", " : "Also see ", link(name)]);
  return rest.length ? [...lines, rest] : lines;
}

export function sensorTable(asset, { sensors = {} }, model, suspects, cutOff, chosen) {
  const rows = Object.keys({ ...suspects, ...model.sensors }).map((name) => {
    const { value, predicted, residual, status } = sensors[name] ?? {};
    const unwell = Object.hasOwn(suspects, name) && h("span.badge.doubt", {}, capital(suspects[name]));
    return h(
      "tr",
      { "aria-current": name === chosen && "true" },
      cells(
        h("a", { href: address(asset, "sensors", name) }, name),
        number(value, 4),
        number(predicted, 4),
        deviations(residual),
        unwell || (cutOff || !status ? "–" : { ok: "OK", unread: "Unread" }[status]),
      ),
    );
  });
  const headings = ["Sensor", "Read", "Predicted", "Residual", "Health"];
  return rows.length > 0 && card("sensors", "Sensors", h("div.scroll", {}, table(headings, rows)));
}

const deviations = (residual) => (residual == null ? "–" : `${number(+residual.toFixed(1))}\u00a0σ`);

/** The card of its charts, and that of its health. */
export function sensorCharts(asset, name, record, model, history, cutOff) {
  const [{ unit } = {}, now] = [model.sensors[name], record.sensors?.[name]];
  const why = (record.reasons ?? []).filter((reason) => reason.split(/\W+/).includes(name));
  const resettable = model.forms.subjects.rezero?.some(({ sensor }) => sensor === name);
  const health = card(
    "health",
    `Health of ${name}`,
    now && h("p", {}, cutOff && now.status === "ok" ? UNKNOWN_HEALTH : HEALTH[now.status]),
    why.map((reason) => h("p", {}, reason.replace(/^(no|sensor) /, capital).replace(/\.?$/, "."))),
    !now && note("The model does not predict it, so it has no residual."),
    resettable &&
      now.status === "unexplained" &&
      h(
        "p",
        {},
        "If it has been reset or replaced, ",
        h("a", { href: address(asset, "record", name) }, "record a rezero"),
        ".",
      ),
  );
  const title = `${name}${unit ? `, in ${unit}` : ""}`;
  return [now && history.card(title, (past) => charts(name, past.sensors[name], history)), health];
}

function charts(name, series, history) {
  if (!series) return note("It has no history yet.");
  const { value, predicted, residual, health } = series;
  const ends = (...figures) => figures.flatMap(({ least, most }) => [...least, ...most]);
  const envelope = (frame, steps, { least, most }, colour, kind) => [
    h("path.band", { d: between(frame, steps, least, most), fill: colour }),
    h(`path.line.${kind}`, { d: stepped(frame, steps, least) + stepped(frame, steps, most), stroke: colour }),
  ];
  const span = ({ least, most }, at, say) =>
    say(least[at]) === say(most[at]) ? say(least[at]) : `${say(least[at])} to ${say(most[at])}`;
  const precise = (each) => number(each, 4);
  return [
    history.plot(`${name}, measured and predicted`, 230, range(ends(value, predicted)), (frame, steps) => [
      ...envelope(frame, steps, predicted, PREDICTED, "predicted"),
      ...envelope(frame, steps, value, MEASURED, "measured"),
    ]),
    h("div.legend", {}, h("span", {}, key(MEASURED, "measured")), h("span", {}, key(PREDICTED, "predicted"))),
    h("h3", {}, "Residual, in standard deviations"),
    history.plot(
      `The residual of ${name}`,
      160,
      range([...ends(residual), -USUAL - 1, USUAL + 1]),
      (frame, steps) => [
        h("path.happened", { d: frame.level(-USUAL) + frame.level(USUAL) }),
        ...envelope(frame, steps, residual, MEASURED, "residual"),
      ],
    ),
    history.readout(
      (at) =>
        `read ${span(value, at, precise)}, predicted ${span(predicted, at, precise)}, ` +
        `residual ${span(residual, at, deviations)}, sensor ${health.most[at] ?? "unread"}`,
      "The prediction is from all the other evidence, which for a lone sensor is little more than the prior. " +
        `A sound sensor stays mostly within ±${USUAL} σ. A band spans its interval's samples, and hatching ` +
        "marks doubt.",
    ),
  ];
}
