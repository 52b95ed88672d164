// The fields of a form. What is typed is kept here, so that it outlasts a visit to another tab.

import { h } from "./dom.js";

export class Fields {
  constructor(onChange) {
    Object.assign(this, { onChange, values: new Map(), unchosen: new Set(), round: 0 });
  }

  get(name) {
    return this.values.get(name) ?? "";
  }

  /** The number in a field, or undefined if it is empty. The browser has checked that it is one. */
  number(name) {
    return this.get(name) === "" ? undefined : Number(this.get(name));
  }

  clear() {
    this.values.clear();
    this.unchosen.clear();
    this.round += 1; // so that the elements are made anew
  }

  input(name, label, { wide, ...attributes } = {}) {
    const number = attributes.type === "number" && { step: "any" };
    return this.field(name, label, wide, h("input", { ...number, ...attributes, value: this.get(name) }));
  }

  /** `options` are pairs of a value and its text. One that is `required` starts without a choice, unless it has only one. */
  select(name, label, options, required = true) {
    if (this.unchosen.delete(name)) this.values.delete(name); // an only option is no choice among later ones
    const known = options.some(([value]) => value === this.get(name));
    if (!known) this.values.set(name, options.length === 1 ? options[0][0] : "");
    if (!known && options.length === 1) this.unchosen.add(name);
    const offered = required && options.length > 1 ? [["", "Choose…"], ...options] : options;
    const option = ([value, text]) => h("option", { value, selected: value === this.get(name) }, text);
    return this.field(
      name,
      label,
      false,
      h("select", { key: JSON.stringify(options), required }, offered.map(option)),
    );
  }

  field(name, label, wide, control) {
    control.attributes["aria-label"] = label;
    control.attributes.oninput = (event) => {
      this.values.set(name, event.target.value);
      this.onChange();
    };
    return h(wide ? "label.wide" : "label", { key: `${this.round} ${name}` }, label, control);
  }
}

export const reveal = (selector) => document.querySelector(selector)?.scrollIntoView({ block: "nearest" });
export const outcome = (text, refused) =>
  h("p.outcome", { role: "status", "data-refused": Boolean(refused) }, text);
