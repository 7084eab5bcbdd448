// Builds the page. Strings only ever become text nodes, so no name or marker can become markup.

import { withLabels } from "./words.js";

const SCREENS = ["setup", "session", "electrodes", "live", "cued", "flicker", "speller", "start", "report"];
const load = async (name) => [name, await (await fetch(`screens/${name}.html`)).text()];
const templates = Object.fromEntries(await Promise.all(SCREENS.map(load)));

export function el(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Fills `parent` with a screen, and returns the elements that have a `data-id`. */
export function mount(parent, name) {
  parent.innerHTML = templates[name].replace(/<!-- include (\w+) -->/g, (_, part) => templates[part]);
  const parts = [...parent.querySelectorAll("[data-id]")];
  return Object.fromEntries(parts.map((part) => [part.dataset.id, part]));
}

/** Writes only what changed, so that a screen reader doesn't repeat itself. */
export function say(element, text, tone = "") {
  if (element.textContent !== text) element.textContent = text;
  if (element.dataset.tone !== tone) element.dataset.tone = tone;
}

export function complain(message) {
  const banner = document.getElementById("problem");
  banner.hidden = !message;
  say(banner, withLabels(message));
}

/** A handler whose failure shows in the banner. */
export const action = (work) => async (event) => {
  event?.preventDefault();
  complain("");
  try {
    await work(event);
  } catch (error) {
    if (error.name !== "AbortError") complain(error.message);
  }
};

/** Calls `work` now and then every `ms`, until the signal aborts. */
export function every(ms, signal, work) {
  if (signal.aborted) return;
  const timer = setInterval(work, ms);
  signal.addEventListener("abort", () => clearInterval(timer));
  work();
}

/** A class keeps its colour on every screen. */
export const classColour = (classes, name) => `var(--class-${Math.max(0, classes.indexOf(name)) % 8})`;

export function coloured(element, colour) {
  element.style.color = colour;
  return element;
}

export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
