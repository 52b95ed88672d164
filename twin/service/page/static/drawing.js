// The structure's drawing: each part in its level's colour, with a label that says the same in words.

import { h, patch } from "./dom.js";
import { LEVELS, RANK, index } from "./words.js";

const SHAPES = "path, rect, circle, ellipse, line, polyline, polygon";
const AREA_A_LABEL = 14000; // px²: more labels than this allows would hide the drawing

export class Drawing {
  constructor(tree) {
    this.frame = document.createElement("div");
    this.frame.className = "drawing";
    const toView = (node) => (typeof node === "string" ? node : { tag: node[0], attributes: node[1], children: node[2].map(toView) });
    patch(this.frame, [toView(tree), h("svg.leaders", {}), h("div.labels", {})]);
    [this.picture, this.leaders, this.labels] = this.frame.children;
    const { width, height } = this.picture.viewBox.baseVal;
    this.picture.style.aspectRatio = width > 0 && height > 0 ? `${width} / ${height}` : "4 / 3";
    this.marked = [...this.picture.querySelectorAll("[data-part]")];
    this.shapes = new Map(this.marked.map((element) => [element.dataset.part, []]));
    for (const shape of this.picture.querySelectorAll(SHAPES)) {
      this.shapes.get(shape.closest("[data-part]")?.dataset.part)?.push(shape);
    }
    this.parts = [];
  }

  show(parts) {
    const levels = new Map(parts.map((part) => [part.name, part.level]));
    for (const element of this.marked) {
      const level = levels.get(element.dataset.part) ?? "unknown";
      if (element.dataset.level !== level) element.dataset.level = level;
    }
    this.parts = parts.filter((part) => this.shapes.has(part.name));
    return this.frame;
  }

  /** Once it is on the page, where things can be measured. */
  place() {
    if (!this.frame.isConnected) return;
    const frame = this.frame.getBoundingClientRect();
    const room = Math.max(8, Math.floor((frame.width * frame.height) / AREA_A_LABEL));
    const parts = this.parts.length <= room ? this.parts
      : this.parts.filter((part) => part.level !== "safe").sort((a, b) => RANK[a.level] - RANK[b.level]).slice(0, room);
    patch(this.labels, parts.map((part) => h("div.label", { "data-level": part.level },
      h("span", {}, h("strong", {}, part.name), h("span.beta", {}, part.pf == null ? "" : `β ${index(part.beta_low)}`)),
      LEVELS[part.level])));
    const layout = [frame.width, frame.height, ...parts.map((part) => part.name)].join();
    if (layout === this.layout) return;
    this.layout = layout;
    const boxes = new Map([...this.shapes].map(([name, shapes]) => [name, shapes.map((shape) => {
      shape.dataset.paint ??= shape.localName === "line" || getComputedStyle(shape).fill === "none" ? "stroke" : "fill";
      const { x, y, width, height } = shape.getBoundingClientRect();
      return { x: x + width / 2 - frame.x, y: y + height / 2 - frame.y, width, height };
    }).filter((box) => box.width || box.height)]));
    const [drawn, taken] = [[...boxes.values()].flat().slice(0, 300), []];
    patch(this.leaders, parts.flatMap((part, at) => {
      const label = this.labels.children[at];
      const target = boxes.get(part.name)[0] ?? { x: 0, y: 0 };
      const spot = bestSpot(target, { width: label.offsetWidth, height: label.offsetHeight }, frame, drawn, taken);
      taken.push({ ...spot, width: spot.width + 8, height: spot.height + 8 });
      Object.assign(label.style, { left: `${spot.x}px`, top: `${spot.y}px` });
      return [h("path", { d: `M${spot.x} ${spot.y}L${target.x} ${target.y}` }), h("circle", { cx: target.x, cy: target.y, r: 2 })];
    }));
  }
}

const shared = (a, b, middle, size) => Math.max(0, Math.min(a[size], b[size], (a[size] + b[size]) / 2 - Math.abs(a[middle] - b[middle])));
const covered = (box, others) => others.reduce((sum, other) => sum + shared(box, other, "x", "width") * shared(box, other, "y", "height"), 0);
const within = (value, size, room) => Math.min(Math.max(value, size / 2), room - size / 2);

/** The place nearest to the part that covers no other label, and as little as can be of any part. */
function bestSpot(target, size, frame, drawn, taken) {
  let best = { cost: Infinity };
  for (let reach = 30; reach < 260; reach += 10) {
    for (let turn = 0; turn < 24; turn++) {
      const x = within(target.x + reach * Math.sin((turn * Math.PI) / 12), size.width, frame.width);
      const y = within(target.y - reach * Math.cos((turn * Math.PI) / 12), size.height, frame.height);
      const padded = { x, y, width: size.width + 20, height: size.height + 20 };
      const cost = Math.hypot(x - target.x, y - target.y) + covered(padded, drawn) / 2 + covered({ x, y, ...size }, taken) * 5;
      if (cost < best.cost - 0.01) best = { x, y, ...size, cost };
    }
  }
  return best;
}
