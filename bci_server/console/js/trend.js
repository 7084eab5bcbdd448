// Each class's probability over time, against the cues, with the decisions and commands.

import { Chart } from "./chart.js";
import { classColour } from "./dom.js";
import { percent } from "./words.js";

const SECONDS = 30;
const LEFT = 44;
const TOP = 22;
const BOTTOM = 22;

export class TrendChart extends Chart {
  #session;
  #events = [];

  constructor(canvas, session, signal) {
    super(canvas, signal);
    this.#session = session;
  }

  add(event) {
    // Times count from 0 again after a restart or a takeover.
    const last = this.#events.findLast(({ type }) => type === "prediction");
    if (event.type === "prediction" && event.end < last?.end - 1) this.#events = [];
    this.#events = [...this.#events, event].filter(({ end }) => Math.abs(end - event.end) <= 2 * SECONDS);
    this.update();
  }

  draw(width, height) {
    const now = this.#events.findLast(({ type }) => type === "prediction")?.end;
    const all = (kind) => this.#events.filter(({ type, end }) => type === kind && end >= now - SECONDS);
    const x = (time) => Math.max(LEFT, width - 6 - (Math.max(0, now - time) / SECONDS) * (width - 6 - LEFT));
    const y = (probability) => height - BOTTOM - probability * (height - BOTTOM - TOP);
    const { classes } = this.#session.info;
    const flashes = this.#session.model?.paradigm === "p300";
    const cues = this.#cues().filter(({ start, end }) => end > now - SECONDS && start < now);

    for (const { label, start, end } of cues.filter(({ label }) => label !== "nontarget")) {
      const colour = classColour(classes, label);
      const across = flashes ? 3 : x(end) - x(start);
      this.box(x(start), y(1), across, y(0) - y(1), `color-mix(in srgb, ${colour} 18%, transparent)`);
      if (across > 7 * label.length) this.text(label, x(start) + 2, 11, colour);
    }
    for (const level of [0, 0.5, 1]) {
      this.line([[LEFT, y(level)], [width, y(level)]], "var(--line)");
      this.text(percent(level), LEFT - 8, y(level), "var(--muted)", "right", 12);
    }
    for (const name of classes.filter((name) => name !== "nontarget")) {
      // A flash's prediction is drawn at its flash, where its cue is.
      const points = all("prediction").map((each) => [x(flashes ? each.start : each.end), y(each.probabilities[name])]);
      this.line(points, classColour(classes, name), flashes ? 1.2 : 2);
    }
    for (const { end, label } of all("command")) this.text("▲", x(end), y(0) - 6, classColour(classes, label), "center", 12);
    for (const { start, end, label, best } of all("decision").filter(({ best }) => best)) {
      const cue = cues.find((each) => Math.abs(each.start - start) < 0.3)?.label;
      const verdict = !label ? "?" : !cue ? "" : cue === label ? "✓" : "✗";
      this.text(`${label ?? best} ${verdict}`, x(end), height - 8, label ? classColour(classes, label) : "var(--muted)", "right", 12);
    }
  }

  /** A cue with no duration lasts until the next. */
  #cues() {
    const cues = this.#session.cues.toSorted((a, b) => a.time - b.time);
    return cues.map(({ label, time, duration }, at) => {
      const end = Math.min(duration ? time + duration : Infinity, cues[at + 1]?.time ?? Infinity);
      return { label, start: this.#session.toSeconds(time), end: this.#session.toSeconds(end) };
    });
  }
}
