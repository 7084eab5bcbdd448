// Fills the screen with a task, and stamps each stimulus with the frame that draws it.

import { drawNow, keepAwake, page } from "./page.js";
import { troubles } from "./session-frame.js";
import { h } from "./view.js";

/** @import { Draw } from "./page.js" */
/** @import { WatchedSession } from "./session.js" */

const SLOWEST_FRAME = 34; // Milliseconds, as are all times here.
const DOUBLE_CLICK = 1000; // A double click on Start ends on the stage, and mustn't stop it.

/** Draws stimuli on time. Its methods throw once the signal has aborted. */
export class Frames {
  #session;
  #frame = -Infinity;
  #period = 0;

  /** @param {WatchedSession} session @param {AbortSignal} signal */
  constructor(session, signal) {
    this.#session = session;
    this.signal = signal;
  }

  /**
   * Makes a change and draws it in the next frame, and sends the marker with that frame's time. Returns the time.
   * @param {() => void} change @param {string} [marker] @param {number} [duration] In seconds.
   */
  async show(change, marker, duration) {
    const frame = await this.#next();
    change();
    drawNow();
    if (marker) this.#session.mark(marker, { at: frame, duration });
    return frame;
  }

  /** Returns in the frame before the one that is due, or as soon as `done` holds. @param {number} time */
  async until(time, done = () => false) {
    while (this.#frame + 1.5 * this.#period < time && !done()) await this.#next();
  }

  async #next() {
    const frame = await new Promise(requestAnimationFrame);
    this.signal.throwIfAborted();
    this.#period = Math.min(frame - this.#frame, SLOWEST_FRAME);
    this.#frame = frame;
    return frame;
  }
}

/**
 * Shows only `draw`, full screen and with the display kept awake, until the signal aborts.
 * @param {WatchedSession} session
 * @param {{ name: string, draw: Draw, signal: AbortSignal, onEscape: () => void, fullScreen?: boolean }} options
 *   `name` is its CSS class.
 */
export async function openStage(session, { name, draw, signal, onEscape, fullScreen = true }) {
  signal.throwIfAborted();
  const opened = performance.now();
  const focused = document.activeElement;
  // A touch screen has no Escape.
  const ondblclick = () => performance.now() > opened + DOUBLE_CLICK && onEscape();
  page.stage = () =>
    h(
      "div.stage",
      { class: name, tabindex: -1, ondblclick },
      h("h1.unseen", "Escape stops this task"),
      session.simulated && h("span.badge", "simulated"),
      h("p.trouble", { role: "alert" }, troubles(session).join(" ")),
      draw(),
    );
  drawNow();
  const stage = /** @type {HTMLElement} */ (document.querySelector(".stage"));
  stage.focus();
  keepAwake(signal);
  addEventListener("keydown", ({ key }) => key === "Escape" && onEscape(), { signal });
  // In full screen the browser keeps Escape for itself, and only leaves full screen.
  document.addEventListener("fullscreenchange", () => document.fullscreenElement || onEscape(), { signal });
  signal.addEventListener("abort", () => {
    page.stage = null;
    drawNow(); // Removing the stage also leaves full screen.
    if (focused instanceof HTMLElement) focused.focus({ preventScroll: true });
  });
  if (fullScreen) await stage.requestFullscreen?.().catch(() => {}); // It fills the window in any case.
}
