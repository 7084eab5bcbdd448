// Each channel's power spectrum, with one of them picked out.

import { Chart } from "./chart.js";

const LEFT = 44;
const BOTTOM = 22;

export class SpectrumChart extends Chart {
  #frequencies = [];
  #channels = [];
  #picked;

  show(frequencies, channels, picked) {
    this.#frequencies = frequencies;
    this.#channels = channels.filter(({ spectrum }) => spectrum);
    this.#picked = picked;
    this.update();
  }

  draw(width, height) {
    const levels = this.#channels.flatMap(({ spectrum }) => spectrum);
    if (!levels.length) return;
    const top = 10 * Math.ceil(Math.max(...levels) / 10);
    const floor = Math.max(top - 120, 10 * Math.floor(Math.min(top - 40, ...levels) / 10));
    const last = this.#frequencies.at(-1);
    const x = (hz) => LEFT + (hz / last) * (width - LEFT - 22);
    const y = (decibels) => 8 + ((top - Math.max(decibels, floor)) / (top - floor)) * (height - BOTTOM - 8);
    for (let level = top; level >= floor; level -= 20) {
      this.line([[LEFT, y(level)], [x(last), y(level)]], "var(--line)");
      this.text(`${level} dB`, LEFT - 4, y(level), "var(--muted)", "right", 11);
    }
    for (let hz = 10; hz <= last; hz += 10) {
      this.line([[x(hz), 8], [x(hz), y(floor)]], "var(--line)");
      this.text(hz === 10 ? "10 Hz" : hz, x(hz), height - 9, "var(--muted)", "center", 11);
    }
    const points = ({ spectrum }) => spectrum.map((level, at) => [x(this.#frequencies[at]), y(level)]);
    for (const channel of this.#channels) this.line(points(channel), "color-mix(in srgb, var(--muted) 35%, transparent)");
    const picked = this.#channels.find(({ name }) => name === this.#picked);
    if (picked) this.line(points(picked), "var(--accent)", 2.5);
  }
}
