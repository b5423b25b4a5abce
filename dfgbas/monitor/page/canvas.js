// A panel's drawing surface, in pixels, with axes that map data onto it.
import { $, known, svg } from "./elements.js";

export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((each) => each * power >= rough) * power;
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => Number(((first + n) * step).toPrecision(10)));
}

export class Canvas {
  constructor(panel, bottom = 18) {
    this.element = $(`#${panel} svg`);
    ({ width: this.width, height: this.height } = this.element.getBoundingClientRect());
    this.box = { left: 34, right: this.width - 6, top: 7, bottom: this.height - bottom };
    this.parts = [];
  }

  add(name, attributes, ...children) {
    this.parts.push(svg(name, attributes, ...children));
  }

  text(x, y, content, anchor = "middle", style = "") {
    this.add("text", { x, y, "text-anchor": anchor, "dominant-baseline": "central", class: style }, content);
  }

  cross(x, y, reach = 5) {
    this.add("path", { class: "cross", d: `M${x - reach},${y - reach}l${2 * reach},${2 * reach}m0,${-2 * reach}l${-2 * reach},${2 * reach}` });
  }

  setScale([left, right], [low, high]) {
    const box = this.box;
    this.x = (value) => box.left + ((value - left) / (right - left)) * (box.right - box.left);
    this.y = (value) => box.bottom + ((value - low) / (high - low)) * (box.top - box.bottom);
  }

  yGrid(values, label = String) {
    for (const value of values) {
      this.add("path", { class: "grid", d: `M${this.box.left},${this.y(value)}H${this.box.right}` });
      this.text(this.box.left - 4, this.y(value), label(value), "end");
    }
  }

  xGrid(values, label = String) {
    for (const value of values) {
      this.add("path", { class: "grid", d: `M${this.x(value)},${this.box.top}V${this.box.bottom}` });
      if (this.x(value) < this.width - 3.5 * label(value).length) this.text(this.x(value), this.box.bottom + 10, label(value));
    }
  }

  // A missing value breaks the line, and a lone one is a dot. What lies outside the axes is cut off.
  line(style, pairs) {
    let d = "";
    let pen = "M";
    for (const [x, y] of pairs) {
      if (known(x) && known(y)) d += `${pen}${this.x(x).toFixed(1)},${this.y(y).toFixed(1)}${pen === "M" ? "h0" : ""}`;
      pen = known(x) && known(y) ? "L" : "M";
    }
    const { left, top, right, bottom } = this.box;
    const frame = { x: left, y: top - 2, width: right - left, height: bottom - top + 4 };
    this.add("svg", { ...frame, viewBox: Object.values(frame).join(" ") }, svg("path", { class: style, d }));
  }

  show(instead = null) {
    if (instead) this.text(this.width / 2, this.height / 2, instead);
    this.element.replaceChildren(...this.parts);
  }
}
