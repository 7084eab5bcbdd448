// The electrodes on a head seen from above. Shape says the same as colour.

import { Chart } from "./chart.js";

export class HeadMap extends Chart {
  #channels = [];

  /** Each channel has a `name`, a `position` and a `tone`, which is "" if it wasn't judged. */
  show(channels) {
    this.#channels = channels.filter(({ position }) => position);
    this.update();
  }

  draw(width, height) {
    const reach = Math.max(1.12, ...this.#channels.map(({ position }) => Math.hypot(...position)));
    const radius = Math.min(width, height) / (2 * reach + 0.35);
    const place = ([x, y]) => [width / 2 + x * radius, height / 2 + 3 - y * radius];
    const size = Math.min(20, 0.47 * radius * this.#closest());
    this.circle(...place([0, 0]), 1.12 * radius, "var(--line)");
    this.line([[-0.13, 1.11], [0, 1.26], [0.13, 1.11]].map(place), "var(--line)", 1.5);
    for (const channel of this.#channels) this.#mark(channel, ...place(channel.position), size);
  }

  #closest() {
    const places = this.#channels.map(({ position }) => position);
    const gaps = places.flatMap(([x, y], at) => places.slice(0, at).map(([u, v]) => Math.hypot(x - u, y - v)));
    return Math.max(0.2, Math.min(0.6, ...gaps));
  }

  #mark({ name, tone }, x, y, size) {
    const colour = `var(--${tone || "muted"})`;
    const named = size >= 10;
    if (tone === "bad") {
      this.box(x - size, y - size, 2 * size, 2 * size, colour);
    } else {
      this.circle(x, y, tone || named ? size : 2, colour, tone === "good" || !(tone || named));
    }
    const ink = tone === "good" || tone === "bad" ? "var(--panel)" : colour;
    if (named) this.text(name.slice(0, 4), x, y + 0.5, ink, "center", Math.min(13, 0.78 * size));
  }
}
