// What the charts share with the screens.

export function el(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Writes only what changed, so that a screen reader doesn't repeat itself. */
export function say(element, text, tone = "") {
  if (element.textContent !== text) element.textContent = text;
  if (element.dataset.tone !== tone) element.dataset.tone = tone;
}

/** A class keeps its colour on every screen. */
export const classColour = (classes, name) => `var(--class-${Math.max(0, classes.indexOf(name)) % 8})`;

export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
