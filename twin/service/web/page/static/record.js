// The form that records an inspection, a repair, a fault or a rezero, or says that the twin has caught up.
// Nothing can take an event back, so it asks twice.

import { h } from "./dom.js";
import { Fields, outcome, reveal } from "./fields.js";
import { described } from "./history.js";
import { send, tokenField } from "./send.js";
import { card, moment, note } from "./words.js";

const KINDS = {
  inspection: ["An inspection", "The twin revises the risk by what was found."],
  repair: ["A repair", "The twin takes it to be new, and forgets what it had learned of it."],
  fault: ["A fault", "The twin takes it to have failed, until it is cleared or repaired."],
  cleared: ["A fault that has cleared", "The twin takes it to work again, as old as it was."],
  rezero: [
    "A sensor's rezero",
    "The twin takes the step in its readings for the sensor's own, and not the structure's.",
  ],
  caught_up: ["The twin has caught up", "The twin takes it that no finding or fault is missing."],
};
const MAX_NOTE = 500; // characters
const FLEET = "-"; // in place of an asset's id

const kindsFor = ({ forms }, data) => [
  ...Object.keys(forms.subjects),
  ...(data.shows_gap || data.refused_events.length > 0 ? ["caught_up"] : []),
];

export class Recorder {
  static suits = (model, data) => kindsFor(model, data).length > 0;

  constructor(asset, redraw) {
    const fields = new Fields(() => this.change({ reviewed: null, said: null }));
    Object.assign(this, { asset, redraw, fields, reviewed: null, busy: false, said: null });
  }

  change(fields) {
    Object.assign(this, fields);
    this.redraw();
  }

  /** A `sensor` in the address fills the form in for its rezero. */
  render(data, model, cutOff, sensor) {
    const [{ fields }, { forms }] = [this, model];
    if (sensor && sensor !== this.sensor) {
      fields.clear();
      fields.values.set("kind", "rezero").set("subject", JSON.stringify({ sensor }));
      this.reviewed = null;
    }
    this.sensor = sensor;
    const kinds = fields.select(
      "kind",
      "What happened",
      kindsFor(model, data).map((kind) => [kind, KINDS[kind][0]]),
    );
    const kind = fields.get("kind");
    const details = kind === "caught_up" ? this.scope(data) : kind && this.details(kind, model);
    const review = (event) => {
      event.preventDefault();
      this.change({ reviewed: this.event(forms), said: null });
      reveal(".review");
    };
    return card(
      "recorder",
      "Record an event",
      h(
        "form",
        { onsubmit: review },
        h("fieldset.fields", { disabled: this.busy }, kinds, details),
        h("div.buttons", {}, h("button", { disabled: this.busy || Boolean(this.reviewed) }, "Review")),
      ),
      data.needs_token && tokenField(".recorder .buttons button"),
      this.reviewed && this.review(this.reviewed, cutOff),
      outcome(this.said?.text, this.said?.refused),
    );
  }

  details(kind, { forms, units, sensors }) {
    const { fields } = this;
    const named = (subject) => subject.component ?? subject.sensor ?? `the variable ${subject.variables}`;
    const options = forms.subjects[kind].map((subject) => [JSON.stringify(subject), named(subject)]);
    const choice = fields.select("subject", kind === "rezero" ? "Sensor" : "Part", options);
    const { component, sensor } = JSON.parse(fields.get("subject") || "{}");
    const inspected = kind === "inspection" && forms.inspected[component];
    const unit = (text) => (text ? `, in ${text}` : "");
    return [
      choice,
      inspected?.methods?.length > 0 &&
        fields.select(
          "method",
          "Method",
          inspected.methods.map((name) => [name, name]),
        ),
      inspected &&
        fields.select("found", "Result", [
          ["false", "Nothing was found"],
          ["true", "A flaw was found"],
        ]),
      inspected?.sized &&
        fields.get("found") === "true" &&
        fields.input("size", "Size of the flaw", { type: "number", min: 0, placeholder: "not measured" }),
      kind === "rezero" &&
        fields.input("offset", `It now reads too high by${unit(sensors[sensor]?.unit)}`, {
          type: "number",
          placeholder: "empty: learn it",
        }),
      this.counts(kind, forms) &&
        fields.input("usage", `${forms.counter} then${unit(units[forms.counter])}`, {
          type: "number",
          min: 0,
          placeholder: "as now",
        }),
      forms.dated.includes(kind) &&
        fields.input("time", "When, if not just now", { type: "datetime-local" }),
      this.noteField(),
    ];
  }

  /** Whom `caught_up` is for. */
  scope({ shows_gap, shard }) {
    const fleet = `Every asset${shard[1] > 1 ? " of this shard" : ""} that lost the session`;
    const options = [[this.asset, "This asset"], ...(shows_gap ? [[FLEET, fleet]] : [])];
    return [this.fields.select("scope", "For", options), this.noteField()];
  }

  noteField() {
    const attributes = { maxlength: MAX_NOTE, wide: true, placeholder: "who did it, the work order" };
    return this.fields.input("note", "Note", attributes);
  }

  addressee({ event }) {
    return event === "caught_up" ? this.fields.get("scope") : this.asset;
  }

  counts(kind, { counter }) {
    return Boolean(counter) && ["repair", "inspection"].includes(kind);
  }

  /** From the fields that are shown, and no others. */
  event(forms) {
    const { fields } = this;
    const kind = fields.get("kind");
    const subject = kind === "caught_up" ? {} : JSON.parse(fields.get("subject"));
    const inspected = kind === "inspection" && forms.inspected[subject.component];
    const found = fields.get("found") === "true";
    const when = forms.dated.includes(kind) && fields.get("time");
    const event = {
      event: kind,
      ...subject,
      ...(inspected && { found }),
      ...(inspected?.methods?.length > 0 && { method: fields.get("method") }),
      ...(inspected?.sized && found && { size: fields.number("size") }),
      ...(kind === "rezero" && { offset: fields.number("offset") }),
      ...(this.counts(kind, forms) && { [forms.counter]: fields.number("usage") }),
      ...(when && { time: new Date(when).toJSON() ?? when }),
      ...(fields.get("note").trim() && { note: fields.get("note").trim() }),
    };
    return JSON.parse(JSON.stringify(event)); // without what was left empty
  }

  review(event, cutOff) {
    const time = Date.parse(event.time) / 1000;
    const whom = this.addressee(event) === FLEET ? "every asset that lost the session" : this.asset;
    return h(
      "div.review",
      {},
      h(
        "h3",
        {},
        `${described(event)}, on ${whom}, ${event.time ? `at ${time ? moment(time) : event.time}` : "just now"}`,
      ),
      event.note && note(event.note),
      h("p", {}, `${KINDS[event.event][1]} This cannot be taken back.`),
      h(
        "div.buttons",
        {},
        h(
          "button.approve",
          { disabled: cutOff || this.busy, onclick: () => this.record(event) },
          "Record it",
        ),
        h("button", { disabled: this.busy, onclick: () => this.change({ reviewed: null }) }, "Cancel"),
      ),
    );
  }

  async record(event) {
    this.change({ busy: true });
    const { error, unsure } = await send(this.addressee(event), "events", event);
    if (!error) this.fields.clear();
    const text = error
      ? `${unsure ? "Not confirmed" : "Not recorded"}: ${error}`
      : `Recorded. ${described(event)}.`;
    this.change({ busy: false, reviewed: null, said: { text, refused: error } });
  }
}
