// What every screen shares: redrawing, the address, and the banner for what went wrong.

import { withLabels } from "../words.js";
import { patch } from "./view.js";

/** @import { Child } from "./view.js" */
/** @typedef {() => Child} Draw */

export const page = {
  /** @type {Draw} */
  draw: () => null,
  /** @type {Draw | null} What fills the screen during a task. */
  stage: null,
  problem: "",
};
let due = false;

/** Draws the page in the next frame. Call it after changing anything that a view reads. */
export function redraw() {
  if (due) return;
  due = true;
  requestAnimationFrame(() => due && drawNow());
}

export function drawNow() {
  due = false;
  patch(document.body, page.draw());
}

/** Opens a screen, even if it is the one in the address already. @param {string[]} parts */
export function go(...parts) {
  if (location.hash === address(...parts)) dispatchEvent(new Event("hashchange"));
  else location.hash = address(...parts);
}

/** @param {string[]} parts */
export const address = (...parts) => `#/${parts.map(encodeURIComponent).join("/")}`;

/** The HTTP status of a refusal, 0 if the server didn't answer, and else undefined. @param {unknown} error */
export const statusOf = (error) => /** @type {{ status?: number }} */ (error).status;

/** @param {unknown} error */
export function explain(error) {
  if (statusOf(error) === 401) return "That needs the server's token. Choose “Sign in”, at the top.";
  return withLabels(error instanceof Error ? error.message : String(error));
}

/** @param {unknown} error */
export function complain(error) {
  if (error instanceof DOMException && error.name === "AbortError") return;
  page.problem = explain(error);
  redraw();
}

/**
 * A handler whose failure shows in the banner. It is `busy` until its work is done, and ignores a second press.
 * @param {() => unknown} work
 */
export function action(work) {
  /** @param {Event} [event] */
  async function handler(event) {
    event?.preventDefault();
    if (handler.busy) return;
    handler.busy = true;
    page.problem = "";
    redraw();
    try {
      await work();
    } catch (error) {
      complain(error);
    }
    handler.busy = false;
    redraw();
  }
  handler.busy = false;
  return handler;
}

/** @param {number} ms */
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * Does `work` now, and again `ms` after each time that it ends, until the signal aborts.
 * @param {number} ms @param {AbortSignal} signal @param {() => unknown} work
 */
export async function repeat(ms, signal, work) {
  while (!signal.aborted) {
    await work();
    await sleep(ms);
  }
}

/** Keeps the display on until the signal aborts, since nobody touches it meanwhile. @param {AbortSignal} signal */
export function keepAwake(signal) {
  async function take() {
    // A page that isn't secure has no wake lock, and a low battery may refuse one.
    const lock = await navigator.wakeLock?.request("screen").catch(() => null);
    if (signal.aborted) lock?.release();
    else signal.addEventListener("abort", () => lock?.release());
  }
  take();
  document.addEventListener("visibilitychange", () => document.hidden || take(), { signal });
}
