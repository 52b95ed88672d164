// The form that asks "what if?", and the daemon's answer beside the state at that moment.

import { h } from "./dom.js";
import { Fields, outcome, reveal } from "./fields.js";
import { send, tokenField } from "./send.js";
import { RANK, badge, capital, card, cells, lowest, moment, note, number, table } from "./words.js";

const MODES = { inputs: "Other inputs", faults: "Failed or new parts" };

export class WhatIf {
  static suits = ({ forms }) => forms.inputs.length + forms.failed.length > 0;

  constructor(asset, redraw) {
    Object.assign(this, { asset, redraw, fields: new Fields(redraw), busy: false, error: null, asked: null });
  }

  render(data, record, model, cutOff) {
    const [{ fields }, { forms }] = [this, model];
    const modes = Object.entries(MODES).filter(([mode]) => forms[mode === "inputs" ? mode : "failed"].length);
    const choice = fields.select("mode", "Suppose", modes);
    const mode = fields.get("mode");
    const onsubmit = (event) => {
      event.preventDefault();
      this.ask(this.question(mode, forms), data);
    };
    const form = card(
      "what-if",
      "What if",
      h(
        "form",
        { onsubmit },
        h(
          "fieldset.fields",
          {},
          modes.length > 1 && choice,
          mode === "inputs" && forms.inputs.map((name) => this.input(name, record, model)),
          mode === "faults" && forms.failed.map((name) => this.condition(name, forms)),
        ),
        h("div.buttons", {}, h("button.approve", { disabled: cutOff || this.busy }, "Ask")),
      ),
      data.needs_token && tokenField(".what-if .buttons button"),
      outcome(this.error && `Not answered: ${this.error}`, this.error),
      note("A question changes nothing. What you leave empty stays as it is now."),
    );
    return [form, this.asked && this.answer(data, cutOff)];
  }

  input(name, { inputs = {} }, { forms, units }) {
    return this.fields.input(`input ${name}`, `${name}${units[name] ? `, in ${units[name]}` : ""}`, {
      type: forms.text_inputs.includes(name) ? "text" : "number",
      placeholder: `now ${number(inputs[name], 4)}`,
    });
  }

  condition(name, { renewed }) {
    const options = [
      ["", "as it is"],
      ["failed", "failed"],
      ...(renewed.includes(name) ? [["renewed", "new"]] : []),
    ];
    return this.fields.select(`part ${name}`, name, options, false);
  }

  question(mode, forms) {
    const { fields } = this;
    const chosen = (condition) => forms.failed.filter((name) => fields.get(`part ${name}`) === condition);
    if (mode === "faults") return { failed: chosen("failed"), renewed: chosen("renewed") };
    const given = forms.inputs
      .filter((name) => fields.get(`input ${name}`) !== "")
      .map((name) => [
        name,
        forms.text_inputs.includes(name) ? fields.get(`input ${name}`) : fields.number(`input ${name}`),
      ]);
    return given.length ? { inputs: Object.fromEntries(given) } : { importance: false };
  }

  async ask(question, { record }) {
    this.busy = true;
    this.redraw();
    const { answer, error } = await send(this.asset, "events", { event: "what_if", ...question });
    Object.assign(this, { busy: false, error, asked: answer && { question, answer, before: record } });
    this.redraw();
    reveal(error ? ".outcome" : ".answer");
  }

  answer({ record }, cutOff) {
    const { question, answer, before } = this.asked;
    // Its levels were judged without the doubt that has come since, so it goes as a whole.
    if (cutOff || (record.status !== "ok" && answer.status === "ok")) {
      return card("answer", "Answer", note("It is withdrawn while the twin is in doubt. Ask again."));
    }
    if (RANK[record.level] < RANK[before.level]) {
      return card("answer", "Answer", note("It is withdrawn, since the level has got worse. Ask again."));
    }
    const estimates = ({ system, components }) => ({ ...(system && { system }), ...components });
    const figure = (estimate) =>
      estimate ? `${lowest(estimate)}${estimate.period ? ` (${lowest(estimate.period)})` : ""}` : "–";
    const supposed = Object.entries(estimates(answer));
    const rows = supposed.map(([name, estimate]) =>
      h("tr", {}, cells(name, figure(estimates(before)[name]), figure(estimate), badge(estimate.level))),
    );
    const suppositions = [
      ...Object.entries(question.inputs ?? {}).map(([name, value]) => `${name} = ${value}`),
      ...(question.failed ?? []).map((name) => `${name} failed`),
      ...(question.renewed ?? []).map((name) => `${name} new`),
    ];
    const ties = Object.entries(answer.bow_ties ?? {}).map(([name, { frequency }]) =>
      h("tr", {}, cells(name, number(before.bow_ties?.[name]?.frequency, 2), number(frequency, 2))),
    );
    return card(
      "answer",
      "Answer",
      h(
        "div.between.lead",
        {},
        h("span", {}, `With ${suppositions.join(", ") || "nothing changed"}`),
        h(
          "span",
          {},
          answer.status !== "ok" && h("span.badge.doubt", {}, capital(answer.status)),
          " ",
          answer.level && badge(answer.level),
        ),
      ),
      !rows.length && h("p", {}, answer.reason), // otherwise it only repeats the table
      rows.length > 0 && h("div.scroll", {}, table(["Part", "β as it was", "β if so", "Level if so"], rows)),
      ties.length > 0 && table(["Bow-tie", "Frequency as it was", "If so"], ties),
      answer.objective != null &&
        h("p", {}, `The control's objective would be ${number(answer.objective, 4)}.`),
      note(
        "Each β is the low end of its band. ",
        supposed.some(([, estimate]) => estimate.period) && "That over the period is in brackets. ",
        answer.expires &&
          `It was asked at ${moment(Date.parse(answer.expires) / 1000)}, and does not follow later readings.`,
      ),
    );
  }
}
