// Builds the page. Strings only ever become text nodes, so no name or marker can become markup.

export function el(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Fills `parent` from a template, and returns the elements that have a `data-id`. */
export function mount(parent, name) {
  parent.replaceChildren(document.getElementById(name).content.cloneNode(true));
  const parts = [...parent.querySelectorAll("[data-id]")];
  return Object.fromEntries(parts.map((part) => [part.dataset.id, part]));
}

/** Writes only what changed, so that a screen reader doesn't repeat itself. */
export function say(element, text, tone = "") {
  if (element.textContent !== text) element.textContent = text;
  element.dataset.tone = tone;
}

export function complain(message) {
  const banner = document.getElementById("problem");
  banner.hidden = !message;
  say(banner, message);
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
  const timer = setInterval(work, ms);
  signal.addEventListener("abort", () => clearInterval(timer));
  work();
}

export const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
export const classColour = (index) => `var(--class-${index % 4})`;
export const title = ({ source, model }) =>
  `${source.name ?? source.path ?? source.source_id ?? `${source.type} source`} · ${model}`;
