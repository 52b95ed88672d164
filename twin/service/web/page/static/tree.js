// The fault tree, as an outline that opens a gate at a time, and the ranking of its events.

import { h } from "./dom.js";
import { badge, card, cells, chance, note, number, table } from "./words.js";

const OPEN_ROWS = 40;

export class Tree {
  constructor({ top, gates }, redraw) {
    Object.assign(this, { top, redraw, gates: new Map(Object.entries(gates)), open: new Set() });
    let rows = 1;
    const waiting = [top];
    for (const name of waiting) {
      const inputs = this.gates.get(name)?.[1];
      if (!inputs || this.open.has(name) || (name !== top && rows + inputs.length > OPEN_ROWS)) continue;
      rows += inputs.length;
      this.open.add(name);
      waiting.push(...inputs);
    }
  }

  toggle(name) {
    if (!this.open.delete(name)) this.open.add(name);
    this.redraw();
  }

  render(system, parts) {
    const ranked = new Map(
      (system?.importance ?? []).map((event, place) => [event.event, { ...event, place }]),
    );
    const levels = new Map(parts.map((part) => [part.name, part.level]));
    const failed = new Set(system?.failed);
    const shown = new Set(); // a gate that several others share opens only once
    const branch = (name) => {
      if (!this.gates.has(name)) {
        const event = ranked.get(name);
        return h(
          "li",
          {},
          h(
            "div.event",
            {},
            h("span", {}, name),
            failed.has(name) ? badge("high", "Failed") : levels.has(name) && badge(levels.get(name)),
            event && h("small", {}, `pf ${chance(event.pf)}`),
            h("small.place", {}, event && `#${event.place + 1}`),
          ),
        );
      }
      const [kind, inputs, least] = this.gates.get(name);
      const [again, open] = [shown.has(name), this.open.has(name) && !shown.has(name)];
      shown.add(name);
      return h(
        "li",
        {},
        h(
          "button",
          { "aria-expanded": String(open), disabled: again, onclick: () => this.toggle(name) },
          h("span.gate", {}, kind === "at_least" ? `${least} of ${inputs.length}` : kind),
          name,
          !open && h("small", {}, again ? "as above" : `${inputs.length} inputs`),
        ),
        open && h("ul", {}, inputs.map(branch)),
      );
    };
    return card(
      "tree",
      "Fault tree",
      h("ul", {}, branch(this.top)),
      parts.some((part) => part.period) &&
        note(
          "The tree and the system's level take each limit state over the reference period, ",
          "or as it stands now if that is worse.",
        ),
    );
  }
}

export function ranking(system) {
  if (!system?.importance?.length) return null;
  const share = (value) =>
    h("div.share", {}, number(value, 2), h("i", { style: { width: `${100 * Math.max(0, value ?? 0)}%` } }));
  return card(
    "ranking",
    "What matters most",
    system.down && h("p", {}, badge("high", "Down"), " The system is reported to have failed."),
    system.failed.length > 0 && h("p", {}, badge("high", "Failed"), ` ${system.failed.join(", ")}`),
    table(
      ["Event", "Fussell–Vesely", "Birnbaum"],
      system.importance
        .slice(0, 10)
        .map((event, place) =>
          h(
            "tr",
            {},
            cells(`${place + 1}. ${event.event}`, share(event.fussell_vesely), number(event.birnbaum)),
          ),
        ),
    ),
    note(
      "Fussell–Vesely is the event's share of the system's pf. Birnbaum is how much that pf depends on it.",
    ),
  );
}
