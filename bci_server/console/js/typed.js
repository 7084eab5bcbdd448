// The text that a speller's selections and revisions add up to.

import { el } from "./dom.js";

export const SPACE = "_";
export const BACKSPACE = "<";

export class Typed {
  selections = [];
  #edits;

  /** `edits` says whether the grid has space and backspace. */
  constructor(edits) {
    this.#edits = edits;
  }

  /** Takes any event, and says whether it changed the text. */
  hear(event) {
    if (event.type === "selection") return this.selections.push({ ...event }) > 0;
    const earlier = event.type === "revision" && this.selections.find(({ seq }) => seq === event.selection);
    if (earlier) Object.assign(earlier, { symbol: event.symbol, revised: true, response: true });
    return Boolean(earlier);
  }

  /** Worked out afresh each time, since a revision can make or unmake a backspace. */
  spans() {
    const spans = [];
    for (const { symbol, revised } of this.selections.filter(({ response }) => response !== false)) {
      if (this.#edits && symbol === BACKSPACE) spans.pop();
      else spans.push(el(revised ? "ins" : "span", {}, this.#edits && symbol === SPACE ? " " : symbol));
    }
    return spans;
  }
}
