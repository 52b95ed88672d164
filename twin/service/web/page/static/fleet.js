// Every asset, the worst first. Within a level, the most critical comes first.

import { h } from "./dom.js";
import { LEVELS, RANK, ago, badge, capital, index, note, number } from "./words.js";

const PAGE = 100;
const STEADY = 1500; // ms for which the rows keep their places after the pointer has moved over them
const byName = new Intl.Collator("en", { numeric: true }).compare;

const worstFirst = (a, b) =>
  RANK[a.level] - RANK[b.level] ||
  (b.criticality ?? 0) - (a.criticality ?? 0) ||
  (a.beta ?? -99) - (b.beta ?? -99) ||
  byName(a.name, b.name);

export class FleetView {
  constructor(redraw) {
    Object.assign(this, {
      redraw,
      assets: [],
      shown: PAGE,
      sought: "",
      only: null,
      pointed: 0,
      places: new Map(),
    });
  }

  async load(ask) {
    this.data = await ask("fleet");
    this.assets = this.data.assets.map(
      ([name, model, level, status, part, beta, heard, advice, levelIfCutOff, criticality, suspects]) => ({
        name,
        model,
        level,
        status,
        part,
        beta,
        heard,
        advice,
        levelIfCutOff,
        criticality,
        suspects,
      }),
    );
    this.assets.sort(worstFirst);
    this.lone = this.assets.length === 1 && this.assets[0].name;
    this.pause = Math.min(this.assets.length, 2000); // ms: a large fleet costs the daemon more to list
  }

  title() {
    const high = this.assets.filter((asset) => asset.level === "high").length;
    return high ? `${high} at high risk` : "Fleet";
  }

  change(fields) {
    Object.assign(this, { shown: PAGE, pointed: 0 }, fields);
    this.redraw();
  }

  render(cutOff, now) {
    const assets = this.assets.map((asset) => (cutOff ? { ...asset, level: asset.levelIfCutOff } : asset));
    const found = assets.filter(
      ({ name, model, level, status }) =>
        [null, level, status].includes(this.only) && `${name} ${model}`.toLowerCase().includes(this.sought),
    );
    if (Date.now() - this.pointed < STEADY) {
      found.sort((a, b) => (this.places.get(a.name) ?? 1e9) - (this.places.get(b.name) ?? 1e9));
    }
    const rows = found.slice(0, this.shown);
    this.places = new Map(rows.map((asset, place) => [asset.name, place]));
    const point = () => (this.pointed = Date.now());
    return [
      h(
        "div.title",
        {},
        h("h1", {}, `${number(assets.length)} ${assets.length === 1 ? "asset" : "assets"}`),
        h("input", {
          type: "search",
          placeholder: "Find an asset or a model",
          "aria-label": "Find an asset or a model",
          oninput: (event) => this.change({ sought: event.target.value.trim().toLowerCase() }),
        }),
      ),
      this.census(assets),
      h(
        "section.card.fleet",
        { onpointermove: point, onpointerdown: point },
        h(
          "div.row.head",
          {},
          ["Level", "Asset", "Weakest part", "β, at least", "Advice", "Last reading"].map((heading) =>
            h("span", {}, heading),
          ),
        ),
        rows.map((asset) => row(asset, now)),
        !rows.length &&
          note(assets.length ? "No asset matches." : "No asset yet. Each appears with its first reading."),
      ),
      found.length > rows.length &&
        h(
          "button.more",
          { onclick: () => this.change({ shown: this.shown + 9 * PAGE }) },
          `Showing the worst ${number(rows.length)} of ${number(found.length)}. Show more`,
        ),
    ];
  }

  census(assets) {
    const counts = Object.fromEntries(Object.keys(LEVELS).map((level) => [level, 0]));
    if (this.only) counts[this.only] = 0;
    for (const { level, status } of assets) {
      counts[level] += 1;
      if (status !== "ok") counts[status] = (counts[status] ?? 0) + 1;
    }
    return h(
      "div.census",
      {},
      Object.entries(counts).map(([word, count]) =>
        h(
          "button",
          {
            "data-level": count > 0 && word in LEVELS && word,
            class: !(word in LEVELS) && "doubt",
            "aria-pressed": String(this.only === word),
            onclick: () => this.change({ only: this.only === word ? null : word }),
          },
          h("strong", {}, number(count)),
          LEVELS[word] ?? capital(word),
        ),
      ),
    );
  }
}

function row({ name, model, level, status, part, beta, heard, advice, criticality, suspects }, now) {
  return h(
    "a.row",
    { href: `#/${encodeURIComponent(name)}` },
    h("span", {}, badge(level)),
    h(
      "span",
      {},
      h("strong", {}, name),
      " ",
      h("small", {}, model, criticality !== null && `, criticality ${criticality}`),
    ),
    h("span", {}, part ?? "–"),
    h("span", {}, index(beta)),
    h("span", {}, advice && capital(advice.replace("_", " "))),
    h(
      "span",
      {},
      status !== "ok" && h("span.badge.doubt", {}, capital(status)),
      " ",
      heard ? ago(now - heard) : "none yet",
      suspects.length > 0 && h("small.suspects", {}, `check ${suspects.join(", ")}`),
    ),
  );
}
