// The set-up screen's fields, and the request that they stand for.

import { h } from "../frame/view.js";
import { list } from "../words.js";
import { field, note, select } from "./controls.js";

/** @import { ModelInfo } from "api" */

/** These are remembered for each source. */
export const UNDESCRIBED = { channels: "", rename: "", device: "", unit: "", sfreq: "", stream: "" };
const UNITS = [["", "as declared"], ["uV", "µV"], ["mV"], ["V"], ["nV"]];

export const blankForm = () => ({
  ...UNDESCRIBED,
  source: "",
  model: "",
  record: false,
  participant: "",
  title: "",
  adapt: true,
  switches: false,
  profile: "",
  confidence: "",
  labels: "",
  markers: "",
  delay: "",
  frequencies: "",
});
/** @typedef {ReturnType<typeof blankForm>} Form */

/** @template T @param {string} text @param {(text: string) => T} read */
const given = (text, read) => (text.trim() ? read(text.trim()) : undefined);

/** Reads `a=b, c=d`. @param {string} text */
function pairs(text) {
  /** @type {string[]} */
  const items = list(text);
  return Object.fromEntries(items.map((pair) => pair.split("=")).map(([from, to = ""]) => [from.trim(), to.trim()]));
}

/** @param {Form} form */
export const sourceRequest = (form) => ({
  ...JSON.parse(form.source),
  channels: given(form.channels, list),
  rename: given(form.rename, pairs),
  device: given(form.device, String),
  unit: given(form.unit, String),
  sfreq: given(form.sfreq, Number),
  stream: given(form.stream, String),
  markers: given(form.markers, list),
});

/** @param {Form} form @param {ModelInfo | undefined} model */
export function sessionRequest(form, model) {
  const source = sourceRequest(form);
  const shared = { source, switches: form.switches, profile: given(form.profile, String) };
  if (!model) return { ...shared, bands: true };
  return {
    ...shared,
    model: model.name,
    evidence: true,
    adapt: form.adapt ? "ftrl" : null,
    confidence: given(form.confidence, (percentage) => Number(percentage) / 100),
    labels: given(form.labels, pairs),
    marker_offset: given(form.delay, (ms) => Number(ms) / 1000),
    frequencies: model.paradigm === "ssvep" ? given(form.frequencies, (text) => list(text).map(Number)) : undefined,
    // A recording was made with its own grid, most likely the usual one.
    speller: model.paradigm === "p300" && source.type === "lsl" ? { grid: "text" } : undefined,
  };
}

/** @param {Form} form */
export const sourceFields = (form) => [
  field("Channel names, in order (a dash skips one)", form, "channels", { placeholder: "Fz, C3, Cz, C4, …" }),
  h(
    "div.fields",
    field("Renamed channels", form, "rename", { placeholder: "Ch1=C3, Ch2=C4" }),
    field("Device profile", form, "device", { placeholder: "automatic" }),
    select("Unit", form, "unit", UNITS),
    field("Sampling rate (Hz)", form, "sfreq", { type: "number", min: 1, step: "any", placeholder: "as declared" }),
    field("Stream of an XDF file", form, "stream", { placeholder: "automatic" }),
  ),
];

/** @param {Form} form @param {ModelInfo} model */
export const modelFields = (form, model) => [
  h(
    "div.fields",
    field("Confidence (%)", form, "confidence", { type: "number", min: 51, max: 99.9, step: "any", placeholder: "90" }),
    field("Markers that are cues", form, "labels", { placeholder: "T1=left, T2=right" }),
    field("Other marker streams", form, "markers", { placeholder: "stream names" }),
    field("Display delay (ms)", form, "delay", {
      type: "number",
      min: -5000,
      max: 5000,
      step: "any",
      placeholder: "0",
    }),
    model.paradigm === "ssvep" && field("Flicker rates (Hz)", form, "frequencies", { placeholder: "13, 17, 21" }),
  ),
  note("Confidence is how sure a decision or a command must be. Higher is slower, with fewer errors."),
];
