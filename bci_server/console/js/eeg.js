// Scrolling EEG with markers. It scales itself, and the user picks its filter and channels.

import { Chart } from "./chart.js";
import { el, median, say } from "./dom.js";
import { bandPass } from "./filter.js";

const SECONDS = 8;
const SETTLE = 2; // Seconds more are kept, in which the filter settles out of view.
const LEFT = 48;
const TOP = 22;
const ROW = 7; // A row's height, in typical deviations. Less makes neighbours run together.

export class EegChart extends Chart {
  #ui;
  #colourOf;
  #channels = [];
  #boxes = [];
  #rate = 125;
  #times = [];
  #rows = [];
  #markers = [];
  #scale = null;

  /** `colourOf` gives a marker's colour. */
  constructor(ui, colourOf, signal) {
    super(ui.eeg, signal);
    this.#ui = ui;
    this.#colourOf = colourOf;
    ui.display.onchange = () => this.#rescale();
    ui.all.onclick = () => this.#choose(() => true);
    ui.used.onclick = () => this.#choose(({ used }) => used);
    ui.none.onclick = () => this.#choose(() => false);
  }

  name(channels, rate) {
    const changed = channels.map(({ name }) => name).join() !== this.#channels.map(({ name }) => name).join();
    this.#channels = channels;
    this.#rate = rate;
    if (!changed) return;
    this.#boxes = channels.map(() => el("input", { type: "checkbox" }));
    this.#ui.boxes.replaceChildren(...channels.map(({ name }, at) => el("label", { className: "check" }, this.#boxes[at], name)));
    this.#choose(({ used }) => used || !channels.some((each) => each.used));
  }

  add({ times, data, markers }) {
    if (data.length !== this.#rows.length || times[0] < this.#times.at(-1) - 1) {
      this.#times = [];
      this.#rows = data.map(() => []);
    }
    this.#times.push(...times);
    const oldest = this.#times.at(-1) - SECONDS - SETTLE;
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
    const first = this.#times.findIndex((time) => time >= now - SECONDS);
    const x = (time) => width - ((now - time) / SECONDS) * (width - LEFT);
    const xs = this.#times.slice(first).map(x);
    const traces = this.#traces(first);
    if (!traces.length || first < 0) return;
    const pitch = (height - TOP) / traces.length;
    const fixed = Number(this.#ui.scale.value);
    const scale = fixed || this.#fit(ROW * median(traces.map(({ deviation }) => deviation)));
    say(this.#ui.scale.options[0], fixed ? "Automatic" : `Automatic, ${scale} µV`);

    let free = 0;
    for (const { time, text } of this.#markers.filter(({ time }) => time <= now && time >= now - SECONDS)) {
      const colour = this.#colourOf(text);
      this.line([[x(time), TOP - 4], [x(time), height]], `color-mix(in srgb, ${colour} 45%, transparent)`);
      if (x(time) > free) free = x(time) + 10 + this.text(text.slice(0, 24), x(time), 9, colour);
    }
    traces.forEach(({ name, faults, used, values, deviation }, index) => {
      const colour = faults.length ? "var(--bad)" : used ? "var(--ink)" : "var(--muted)";
      const middle = TOP + pitch * (index + 0.5);
      const gain = fixed ? 1 : ownGain((ROW * deviation) / scale);
      const y = (value) => middle - pitch * Math.max(-1, Math.min(1, (gain * value) / scale));
      this.text(name.slice(0, 6), 0, middle, colour, "left", Math.min(13, pitch));
      this.line(values.map((value, at) => [xs[at], y(value)]), colour, 0.8);
      if (gain !== 1) this.tag(gain > 1 ? `×${gain}` : `÷${Math.round(1 / gain)}`, LEFT, middle, "var(--degraded)");
    });
  }

  #traces(first) {
    const [low, high] = this.#ui.filter.value.split("-").map(Number);
    return this.#channels.flatMap((channel, at) => {
      if (!this.#boxes[at].checked || !this.#rows[at]) return [];
      const values = (low ? bandPass(this.#rows[at], this.#rate, low, high) : this.#rows[at]).slice(first);
      // From the median, which blinks don't move.
      const deviation = 1.48 * median(values.filter((_, index) => index % 5 === 0).map(Math.abs));
      return [{ ...channel, values, deviation }];
    });
  }

  /** Keeps the scale while it roughly fits, so that the picture doesn't pump. */
  #fit(wanted) {
    if (!(wanted > 0.4 * this.#scale && wanted < 1.2 * this.#scale)) this.#scale = roundUp(wanted || 1);
    return this.#scale;
  }

  #choose(wanted) {
    this.#boxes.forEach((box, at) => (box.checked = wanted(this.#channels[at])));
    this.#rescale();
  }

  #rescale() {
    const shown = this.#boxes.filter(({ checked }) => checked).length;
    say(this.#ui.shown, `${shown} of ${this.#boxes.length} channels`);
    this.canvas.style.setProperty("--rows", shown);
    this.#scale = null;
    this.update();
  }
}

/** A channel far from the others' size gets a gain of its own. `size` is in rows. */
function ownGain(size) {
  if (size > 2.5) return 1 / Math.ceil(roundUp(size));
  return size > 1e-4 && size < 0.1 ? 10 ** Math.floor(-Math.log10(size)) : 1;
}

function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return Number(([1, 1.5, 2, 3, 5, 7, 10].find((step) => step * decade >= value) * decade).toPrecision(2));
}
