// Scrolling EEG, with markers.

import { Chart } from "./chart.js";

const SECONDS = 8;
const LEFT = 48;
const TOP = 22;

export class EegChart extends Chart {
  #channels = [];
  #times = [];
  #rows = [];
  #markers = [];
  #scale;

  constructor(canvas, scale, signal) {
    super(canvas, signal);
    this.#scale = scale;
    scale.onchange = () => this.update();
  }

  name(channels) {
    this.#channels = channels;
    this.canvas.style.setProperty("--rows", channels.length);
  }

  add({ times, data, markers }) {
    if (data.length !== this.#rows.length || times[0] < this.#times.at(-1) - 1) {
      this.#times = [];
      this.#rows = data.map(() => []);
    }
    this.#times.push(...times);
    const oldest = this.#times.at(-1) - SECONDS;
    const gone = this.#times.findIndex((time) => time >= oldest);
    this.#times.splice(0, gone);
    this.#rows.forEach((row, index) => {
      row.push(...data[index]);
      row.splice(0, gone);
    });
    this.#markers = [...this.#markers, ...markers].filter(({ time }) => !(time < oldest)).slice(-200);
    this.update();
  }

  draw(width, height) {
    const now = this.#times.at(-1);
    const x = (time) => width - ((now - time) / SECONDS) * (width - LEFT);
    const xs = this.#times.map(x);
    const pitch = (height - TOP) / this.#rows.length;
    const gain = pitch / this.#scale.value;

    let free = 0;
    for (const { time, text } of this.#markers.filter((marker) => marker.time <= now)) {
      this.line([[x(time), TOP - 4], [x(time), height]], "color-mix(in srgb, var(--accent) 45%, transparent)");
      if (x(time) > free) free = x(time) + 10 + this.text(text.slice(0, 24), x(time), 9, "var(--accent)");
    }
    this.#rows.forEach((row, index) => {
      const { name = "", faults } = this.#channels[index] ?? {};
      const colour = faults?.length ? "var(--bad)" : faults ? "var(--ink)" : "var(--muted)";
      const middle = TOP + pitch * (index + 0.5);
      const y = (value) => middle - Math.max(-1.5 * pitch, Math.min(1.5 * pitch, value * gain));
      this.text(name.slice(0, 6), 0, middle, colour, "left", Math.min(13, pitch));
      this.line(row.map((value, at) => [xs[at], y(value)]), colour, 0.8);
    });
  }
}
