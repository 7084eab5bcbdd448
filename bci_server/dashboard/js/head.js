// Channel quality on a head seen from above. Shape says the same as colour.

import { Chart } from "./chart.js";

export class HeadMap extends Chart {
  #channels = [];
  #absent = [];

  show(channels, absent) {
    this.#channels = channels.filter(({ position }) => position);
    this.#absent = absent.filter(({ position }) => position);
    this.update();
  }

  draw(width, height) {
    const radius = Math.min(width, height - 22) / 2.5;
    const place = ([x, y]) => [width / 2 + x * radius, (height - 16) / 2 - y * radius];
    this.circle(...place([0, 0]), 1.12 * radius, "var(--line)");
    this.line([[-0.13, 1.11], [0, 1.26], [0.13, 1.11]].map(place), "var(--line)", 1.5);
    for (const { position } of this.#absent) this.#mark("absent", ...place(position));
    for (const { position, faults } of this.#channels) {
      this.#mark(faults?.length ? "faulty" : faults ? "good" : "unused", ...place(position));
    }
    let x = width / 2 - 128;
    for (const kind of ["good", "faulty", "absent", "unused"]) {
      this.#mark(kind, x, height - 8);
      x += 30 + this.text(kind, x + 10, height - 8, "var(--muted)", "left", 12);
    }
  }

  #mark(kind, x, y) {
    if (kind === "faulty") {
      for (const tilt of [-5, 5]) this.line([[x - 5, y - tilt], [x + 5, y + tilt]], "var(--bad)", 3);
    } else if (kind === "unused") {
      this.circle(x, y, 2.5, "var(--muted)", true);
    } else {
      this.circle(x, y, 5.5, kind === "good" ? "var(--good)" : "var(--degraded)", kind === "good");
    }
  }
}
