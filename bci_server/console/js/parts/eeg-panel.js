// The scrolling EEG with its controls, which the chart drives by itself.

import { classColour } from "../dom.js";
import { EegChart } from "../eeg.js";
import { build, h } from "../frame/view.js";
import { canvas, options } from "./controls.js";

const FILTERS = [
  ["1-40", "1 to 40 Hz"],
  ["1-15", "1 to 15 Hz"],
  ["8-30", "8 to 30 Hz"],
  ["", "No filter"],
];
const SCALES = [
  ["", "Automatic"],
  ["50", "50 µV"],
  ["100", "100 µV"],
  ["200", "200 µV"],
  ["1000", "1 mV"],
];

/** @param {import("../frame/session.js").WatchedSession} session @param {AbortSignal} signal */
export function eegPanel(session, signal) {
  const [all, used, none] = ["All", "Those in use", "None"].map((text) => build(h("button", { type: "button" }, text)));
  const shown = build(h("summary.button", "Channels"));
  const boxes = build(h("div.boxes"));
  const filter = build(h("select", { "aria-label": "Display filter" }, options(FILTERS)));
  const scale = build(h("select", options(SCALES)));
  const picker = h("details.picker", shown, h("div.panel", h("div.actions", all, used, none), boxes));
  const controls = h("div.actions", picker, filter, h("label.check", "Row height", scale));
  const display = build(h("form.heading", h("h2", "EEG, last 8 s"), controls));
  const eeg = canvas("Scrolling EEG with markers");

  /** @param {string} text */
  function markerColour(text) {
    const name = session.classOf(text);
    return name ? classColour(session.info.classes, name) : "var(--muted)";
  }
  const chart = new EegChart({ eeg, display, all, used, none, shown, boxes, filter, scale }, markerColour, signal);
  return { chart, nodes: [display, eeg] };
}
