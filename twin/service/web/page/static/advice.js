// The advice that stands, and its approval.

import { h } from "./dom.js";
import { send, tokenField } from "./send.js";
import { capital, card, duration, index, note, number } from "./words.js";

const ARMING = 400; // ms: a click that was meant for the advice before must not land on this one
const OUTCOME = 15000; // ms for which the answer to an approval shows

export class Advice {
  constructor(asset, redraw) {
    Object.assign(this, { asset, redraw, seen: new Map(), busy: false, outcome: null });
  }

  render({ record, now, heard, needs_token: needsToken }, cutOff, approvable) {
    this.seen = new Map(record.advice.map(({ id }) => [id, this.seen.get(id) ?? Date.now()]));
    const clock = Date.parse(record.time) / 1000 + (heard ? now - heard : 0); // the asset keeps its own time
    if (record.advice.length) this.latest = { advice: record.advice[0], now };
    const { outcome, latest } = this;
    return card(
      "advice",
      "Advice",
      h(
        approvable ? "div.pieces.steady" : "div.pieces",
        {},
        record.advice.map((advice) => this.piece(advice, Date.parse(advice.expires) / 1000 - clock, cutOff)),
        !record.advice.length && [
          note(cutOff || record.status !== "ok" ? "None can be given just now." : "None stands just now."),
          // A controller's advice may stand for less time than it takes to read.
          latest &&
            note(
              `Until ${duration(now - latest.now)} ago: ${headline(latest.advice)}. ${latest.advice.reason}`,
            ),
        ],
      ),
      needsToken && approvable && tokenField(),
      h(
        "p.outcome",
        { role: "status", "data-refused": outcome?.refused },
        outcome?.until > Date.now() && outcome.text,
      ),
    );
  }

  piece(advice, left, cutOff) {
    const { id, before, after, needs_approval: asks } = advice;
    const details = [
      after?.beta != null && `β ${index(before.beta)} → ${index(after.beta)} when given`,
      left > 0 && `expires in ${duration(left)}`,
      asks === false && "commanded",
    ];
    const unready = cutOff || this.busy || Date.now() - this.seen.get(id) < ARMING;
    return h(
      "article",
      { key: id },
      h(
        "div",
        {},
        h("h3", {}, headline(advice)),
        h("p", {}, advice.reason),
        note(details.filter(Boolean).join(" · ")),
      ),
      asks && h("button.approve", { disabled: unready, onclick: () => this.approve(advice) }, "Approve"),
    );
  }

  async approve(advice) {
    this.busy = true;
    this.redraw();
    const { error, unsure } = await send(this.asset, "approve", { id: advice.id });
    const refused = error && `${unsure ? "Not confirmed" : "Not approved"}: ${error}`;
    const text = refused || `Approved at ${new Date().toLocaleTimeString()}: ${headline(advice)}`;
    Object.assign(this, {
      busy: false,
      outcome: { text, refused: Boolean(refused), until: Date.now() + OUTCOME },
    });
    this.redraw();
  }
}

function headline({ action, component, set, to }) {
  const listed = (values, link) =>
    Object.entries(values)
      .map(([name, value]) => `${name} ${link} ${number(value, 4)}`)
      .join(", ");
  return `${capital(action.replace("_", " "))} ${to ? `to ${listed(to, "=")}` : set ? listed(set, "to") : (component ?? "")}`;
}
