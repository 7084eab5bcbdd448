// What the set-up screen says of each stream, recording and model.

import { h } from "../frame/view.js";
import { count, percent, withLabels } from "../words.js";

/** @import { ModelInfo, RecordingInfo, StreamSummary, Suitability } from "api" */
/** @import { Child } from "../frame/view.js" */
/** @typedef {{ value: string, title: Child, details: Child, unsuited?: boolean }} Choice */

/** @param {unknown[]} facts */
const line = (...facts) => h("span.muted", facts.filter(Boolean).join(" · "));

/** @param {StreamSummary} stream @returns {Choice} */
export function streamChoice({ name, source_id, site, ch_names, n_channels, sfreq, device, markers, hostname, notes }) {
  const size = `${ch_names.length || n_channels} channels at ${sfreq} Hz`;
  return {
    value: JSON.stringify({ type: "lsl", name, source_id: source_id || undefined, site: site ?? undefined }),
    title: name,
    details: [
      line(size, device, markers.length && "markers", `on ${hostname}`, site && `at ${site}`),
      notes?.map((text) => line(withLabels(text))),
    ],
  };
}

/** @param {RecordingInfo} recording */
export function recordingFacts({ date, seconds, participant_code, site }) {
  const length = seconds && (seconds < 120 ? `${Math.round(seconds)} s` : `${Math.round(seconds / 60)} min`);
  const when = new Date(date).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  return [participant_code, when, length, site && `at ${site}`].filter(Boolean).join(" · ");
}

/** @param {RecordingInfo} recording @returns {Choice} */
export const recordingChoice = (recording) => ({
  value: JSON.stringify({ type: "replay", path: recording.path, site: recording.site ?? undefined }),
  title: recording.path,
  details: line(recordingFacts(recording)),
});

/** @param {ModelInfo} model @param {Suitability} [fit] How it suits the chosen cap. @returns {Choice} */
export function modelChoice({ name, description, classes, terms, licence, scores, paradigm }, fit) {
  const restricted = /non-commercial|-NC/i.test(terms + licence);
  /** @type {Partial<Suitability>} */
  const own =
    paradigm === "p300"
      ? { metric: "auc", score: scores.auc }
      : { score: scores.trial_accuracy, chance: scores.chance };
  const unsuited = fit && !fit.works;
  return {
    value: name,
    title: [name, restricted && [" ", h("span.tag", "non-commercial")]],
    details: [
      line(description || classes.join(", ")),
      h("span.score", unsuited ? "Doesn't suit this cap" : scoreInWords(fit ?? own, paradigm === "p300")),
    ],
    unsuited,
  };
}

/** @type {Choice} */
export const NO_MODEL = {
  value: "",
  title: "No model",
  details: line("Electrodes, band powers, switches, neurofeedback, or classes of your own"),
};

/** @param {Partial<Suitability>} fit @param {boolean} flashes */
function scoreInWords({ metric, score, chance, cap, cap_channels = [], absent = [], summary }, flashes) {
  if (typeof score !== "number") return summary;
  const what = metric === "letters" ? "letters" : "trials";
  const right = `${percent(score)} of ${what} right${chance ? `, chance ${percent(chance)}` : ""}`;
  const figure = metric === "auc" ? `AUC ${score.toFixed(2)}${flashes ? " for one flash" : ""}` : right;
  if (cap && cap !== "full") return `${figure}, with the nearest measured cap (${count(cap_channels.length, "site")})`;
  return `${figure}, with its full cap${absent.length ? `. This one lacks ${count(absent.length, "site")}` : ""}`;
}
