// Neurofeedback: a baseline, and then a disc and a tone that follow the server's level.

import { action, keepAwake, redraw } from "../frame/page.js";
import { openStage } from "../frame/stage.js";
import { h } from "../frame/view.js";
import { field, note, recalled, remember, select } from "../parts/controls.js";
import { startDetector } from "../parts/detector.js";
import { list, percent } from "../words.js";

/** @import { Level, NeurofeedbackSettings } from "api" */
/** @import { WatchedSession } from "../frame/session.js" */

/** @type {Record<string, Pick<NeurofeedbackSettings, "band" | "over">>} */
const MEASURES = {
  "Alpha, 8 to 12 Hz": { band: [8, 12] },
  "Alpha's share of 4 to 30 Hz": { band: [8, 12], over: [4, 30] },
  "Theta, 4 to 8 Hz": { band: [4, 8] },
  "Sensorimotor rhythm, 12 to 15 Hz": { band: [12, 15] },
  "Beta over theta": { band: [13, 30], over: [4, 8] },
};
const LOWEST = 220; // Hz. The tone rises an octave from level 0 to level 1.
const VOLUME = 0.08;
const GLIDE = 0.3; // Seconds.

/** A soft tone whose pitch follows the level. It is silent while there is none. */
class Tone {
  #context = new AudioContext();
  #oscillator = new OscillatorNode(this.#context, { frequency: LOWEST });
  #gain = new GainNode(this.#context, { gain: 0 });

  constructor() {
    this.#oscillator.connect(this.#gain).connect(this.#context.destination);
    this.#oscillator.start();
  }

  /** @param {number | null} level */
  follow(level) {
    const now = this.#context.currentTime;
    const { gain } = this.#gain;
    gain.cancelScheduledValues(now).setTargetAtTime(level === null ? 0 : VOLUME, now, GLIDE);
    gain.setTargetAtTime(0, now + 2, GLIDE); // Unless another level comes: a held note would hide a lost stream.
    if (level !== null) this.#oscillator.frequency.setTargetAtTime(LOWEST * 2 ** level, now, GLIDE);
  }

  close() {
    this.#context.close();
  }
}

/** @param {WatchedSession} session */
function settingsForm(session) {
  const values = recalled("neurofeedback", { measure: Object.keys(MEASURES)[0], channels: "", baseline: "30" });
  const start = action(() => {
    remember("neurofeedback", values);
    const settings = { channels: list(values.channels), baseline: Number(values.baseline), smoothing: 2 };
    return startDetector(session, { neurofeedback: { ...MEASURES[values.measure], ...settings } }, "neurofeedback");
  });
  return () =>
    h(
      "form.panel.narrow",
      { onsubmit: start },
      h("h2.title", "Neurofeedback"),
      h(
        "p",
        `Sit still with your eyes open while it measures your baseline. The disc then grows with the rhythm
        that you chose. Alpha grows when you close your eyes, so follow it by the tone.`,
      ),
      select(
        "Rhythm",
        values,
        "measure",
        Object.keys(MEASURES).map((name) => [name]),
      ),
      field("Channels", values, "channels", { placeholder: "all" }),
      field("Baseline (seconds)", values, "baseline", { type: "number", min: 1, max: 600, required: true }),
      h(
        "div.actions",
        h("button.primary", session.info.request.neurofeedback ? "Take a new baseline" : "Take a baseline"),
      ),
      note(
        "This starts a session from the same source. It shows a rhythm's power, and is no therapy or measure of focus.",
      ),
    );
}

/** @param {NeurofeedbackSettings} settings */
function inWords({ band, over, channels }) {
  const ratio = over ? ` over ${over.join(" to ")} Hz` : "";
  return `Power from ${band.join(" to ")} Hz${ratio}, at ${channels.join(", ") || "all channels"}`;
}

/** @type {import("./registry.js").SessionScreen} */
export const neurofeedbackScreen = {
  id: "neurofeedback",
  name: "Neurofeedback",
  open({ session, signal }) {
    const form = settingsForm(session);
    const settings = session.info.request.neurofeedback;
    if (!settings) return form;
    /** @type {Level | undefined} */
    let level;
    /** @type {Tone | null} */
    let tone = null;

    session.listen(
      (event) => {
        if (event.type !== "level") return;
        level = event;
        tone?.follow(event.value);
      },
      signal,
      { history: true },
    );
    keepAwake(signal);
    signal.addEventListener("abort", () => tone?.close());

    function toggleTone() {
      tone?.close();
      tone = tone ? null : new Tone();
      redraw();
    }
    const fillScreen = action(() => {
      const showing = new AbortController();
      const shown = AbortSignal.any([signal, showing.signal]);
      return openStage(session, { name: "calm", draw: display, signal: shown, onEscape: () => showing.abort() });
    });

    function display() {
      const value = session.state === "running" ? (level?.value ?? null) : null;
      const left = Math.ceil((settings?.baseline ?? 0) - (level?.end ?? 0));
      const unclean = session.state === "running" ? "Waiting for a clean signal. Sit still." : "There is no signal.";
      const waiting = left > 0 ? `Measuring your baseline: ${left} s to go.` : unclean;
      const meter = { role: "meter", "aria-label": "Level", "aria-valuenow": Math.round(100 * (value ?? 0.5)) };
      return [
        h(
          "div.pool",
          value === null ? {} : meter,
          h("i", { class: value === null && "idle", style: `scale: ${0.2 + 0.8 * (value ?? 0.5)}` }),
        ),
        h("p.level", value === null ? waiting : `Level ${percent(value)}. The ring is your baseline.`),
      ];
    }

    return () =>
      h(
        "div.task",
        h(
          "section.panel.calm",
          h("h2", inWords(settings)),
          display(),
          h(
            "div.actions",
            h("button", { onclick: toggleTone }, tone ? "Stop the tone" : "Play a tone"),
            h("button", { onclick: fillScreen }, "Full screen"),
            session.simulated && h("button", { "data-attend": "relax" }, "Point here to relax them"),
          ),
        ),
        form(),
      );
  },
};
