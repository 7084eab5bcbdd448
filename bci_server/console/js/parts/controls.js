// Form controls that show one property of an object and write to it, and other small views.

import { redraw } from "../frame/page.js";
import { build, h } from "../frame/view.js";
import { percent } from "../words.js";

/** @import { Child, Props } from "../frame/view.js" */

/** @template {object} T @param {T} values @param {keyof T} key @param {"value" | "checked"} property */
function bound(values, key, property) {
  /** @param {{ target: HTMLInputElement }} event */
  function oninput({ target }) {
    Reflect.set(values, key, target[property]);
    redraw();
  }
  return { name: key, [property]: values[key], oninput };
}

/** @template {object} T @param {string} label @param {T} values @param {keyof T} key @param {Props} [props] */
export const field = (label, values, key, props) =>
  h("label", label, h("input", { autocomplete: "off", spellcheck: "false", ...props, ...bound(values, key, "value") }));

/** @template {object} T @param {string} label @param {T} values @param {keyof T} key */
export const checkbox = (label, values, key) =>
  h("label.check", h("input", { type: "checkbox", ...bound(values, key, "checked") }), label);

/** @param {string[][]} choices Each one's value and text. */
export const options = (choices) => choices.map(([value, text = value]) => h("option", { value }, text));

/** @template {object} T @param {string} label @param {T} values @param {keyof T} key @param {string[][]} choices */
export const select = (label, values, key, choices) =>
  h("label", label, h("select", bound(values, key, "value"), options(choices)));

/** What was last typed in a form in this tab, over its defaults. @template T @param {string} name @param {T} defaults @returns {T} */
export const recalled = (name, defaults) => ({ ...defaults, ...JSON.parse(sessionStorage[`form:${name}`] ?? "{}") });

/** @param {string} name @param {object} values */
export function remember(name, values) {
  sessionStorage[`form:${name}`] = JSON.stringify(values);
}

/** @param {Child} text */
export const note = (text) => h("p.muted", text);

/** One entry of a `dl`. @param {string} name @param {Child} value @param {Props} [props] */
export const figure = (name, value, props = {}) => h("div", h("dt", name), h("dd", props, value));

/** A bar that is filled by a share from 0 to 1. @param {number | null | undefined} share @param {string} colour */
export const track = (share, colour) =>
  h("span.track", h("i", { style: `width: ${percent(share ?? 0)}; color: ${colour}` }));

/** For a chart to draw in. @param {string} label */
export const canvas = (label) => build(h("canvas", { role: "img", "aria-label": label }));
