// The structure's drawing: each part in its level's colour, with a label that says the same in words.

import { h, patch } from "./dom.js";
import { arrange } from "./labels.js";
import { LEVELS, RANK } from "./words.js";

const SHAPES = "path, rect, circle, ellipse, line, polyline, polygon";
const AREA_A_LABEL = 14000; // px²: more labels than this allows would hide the drawing

export class Drawing {
  constructor(tree) {
    this.frame = document.createElement("div");
    this.frame.className = "drawing";
    const toView = (node) =>
      typeof node === "string" ? node : { tag: node[0], attributes: node[1], children: node[2].map(toView) };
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
    const parts =
      this.parts.length <= room
        ? this.parts
        : this.parts
            .filter((part) => part.level !== "safe")
            .sort((a, b) => RANK[a.level] - RANK[b.level])
            .slice(0, room);
    patch(
      this.labels,
      parts.map((part) =>
        h("div.label", { "data-level": part.level }, h("strong", {}, part.name), LEVELS[part.level]),
      ),
    );
    const layout = [frame.width, frame.height, ...parts.map((part) => part.name)].join();
    if (layout === this.layout) return;
    this.layout = layout;
    const boxOf = (shape) => {
      const { x, y, width, height } = shape.getBoundingClientRect();
      return { x: x + width / 2 - frame.x, y: y + height / 2 - frame.y, width, height };
    };
    for (const shape of [...this.shapes.values()].flat()) {
      shape.dataset.paint ??=
        shape.localName === "line" || getComputedStyle(shape).fill === "none" ? "stroke" : "fill";
    }
    const labels = parts.map((part, at) => {
      const { offsetWidth: width, offsetHeight: height } = this.labels.children[at];
      const boxes = this.shapes
        .get(part.name)
        .map(boxOf)
        .filter((box) => box.width || box.height);
      return {
        width,
        height,
        target: boxes[0] ?? boxOf(this.marked.find((each) => each.dataset.part === part.name)),
      };
    });
    const shapes = parts.flatMap((part) => this.shapes.get(part.name).slice(0, 10));
    const scenery = [...this.picture.querySelectorAll(`${SHAPES}, text`)];
    arrange(labels, frame, shapes.map(boxOf), scenery.slice(0, 50).map(boxOf));
    labels.forEach(({ x, y }, at) =>
      Object.assign(this.labels.children[at].style, { left: `${x}px`, top: `${y}px` }),
    );
    patch(
      this.leaders,
      labels.flatMap(({ x, y, target }) => [
        h("path", { d: `M${x} ${y}L${target.x} ${target.y}` }),
        h("circle", { cx: target.x, cy: target.y, r: 2 }),
      ]),
    );
  }
}
