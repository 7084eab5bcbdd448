// Each class's probability over time, with the commands.

import { Chart } from "./chart.js";
import { classColour, percent } from "./dom.js";

const SECONDS = 30;
const LEFT = 44;
const TOP = 26;

export class TrendChart extends Chart {
  #events = [];

  add(event) {
    this.#events = [...this.#events, event].filter(({ end }) => end >= event.end - SECONDS);
    this.update();
  }

  draw(width, height) {
    const predictions = this.#events.filter(({ type }) => type === "prediction");
    const now = predictions.at(-1)?.end;
    const x = (end) => width - 6 - ((now - end) / SECONDS) * (width - 6 - LEFT);
    const y = (probability) => height - 8 - probability * (height - 8 - TOP);
    for (const level of [0, 0.5, 1]) {
      this.line([[LEFT, y(level)], [width, y(level)]], "var(--line)");
      this.text(percent(level), LEFT - 8, y(level), "var(--muted)", "right");
    }
    const classes = Object.keys(predictions.at(-1)?.probabilities ?? {});
    classes.forEach((name, index) => {
      const points = predictions.map(({ end, probabilities }) => [x(end), y(probabilities[name])]);
      this.line(points, classColour(index), 2);
    });
    for (const { end, label } of this.#events.filter(({ type }) => type === "command")) {
      const colour = classColour(classes.indexOf(label));
      this.line([[x(end), TOP - 6], [x(end), y(0)]], colour);
      this.text(label, x(end) + 4, 9, colour, "right");
    }
  }
}
