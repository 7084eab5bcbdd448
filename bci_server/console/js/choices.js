// The set-up page's cards: streams, recordings and models.

import { el, say } from "./dom.js";
import { count, percent, withLabels } from "./words.js";

export const note = (text) => el("span", { className: "muted" }, text);

function choice(name, value, title, ...details) {
  const radio = el("input", { type: "radio", name, value });
  return el("label", { className: "choice" }, radio, el("strong", {}, ...[title].flat()), ...details);
}

export function streamChoice(stream) {
  const source = { type: "lsl", name: stream.name, source_id: stream.source_id || undefined, site: stream.site ?? undefined };
  const facts = [
    `${stream.ch_names.length || stream.n_channels} channels at ${stream.sfreq} Hz`,
    stream.device,
    stream.markers.length && "markers",
    `on ${stream.hostname}`,
    stream.site && `at ${stream.site}`,
  ];
  const notes = [facts.filter(Boolean).join(" · "), ...stream.notes.map(withLabels)];
  return choice("source", JSON.stringify(source), stream.name, ...notes.map(note));
}

export function recordingChoice({ path, date, seconds, participant_code, site }) {
  const length = seconds && (seconds < 120 ? `${Math.round(seconds)} s` : `${Math.round(seconds / 60)} min`);
  const facts = [participant_code, new Date(date).toLocaleString(), length, site && `at ${site}`];
  return choice("source", JSON.stringify({ type: "replay", path, site: site ?? undefined }), path, note(facts.filter(Boolean).join(" · ")));
}

/** Returns the card, and a function that shows how the model suits a cap, or its full cap's score. */
export function modelChoice(model) {
  const restricted = /non-commercial|-NC/i.test(model.terms + model.licence);
  const title = [model.name, ...(restricted ? [" ", el("span", { className: "tag" }, "non-commercial")] : [])];
  const score = el("span", { className: "score" });
  const card = choice("model", model.name, title, note(model.description || model.classes.join(", ")), score);
  const suit = (fit) => {
    card.classList.toggle("unsuited", Boolean(fit && !fit.works));
    say(score, !fit ? scoreInWords(ownScore(model)) : fit.works ? scoreInWords(fit) : "Doesn't suit this cap");
  };
  suit(null);
  return { card, suit };
}

export const noModelChoice = () =>
  choice("model", "", "No model", note("Check electrodes, see band powers, or record classes of your own"));

function ownScore({ scores, paradigm }) {
  if (paradigm === "p300") return { metric: "auc", score: scores.auc };
  return { metric: "trial_accuracy", score: scores.trial_accuracy, chance: scores.chance };
}

function scoreInWords({ metric, score, chance, cap, cap_channels, absent, summary }) {
  if (score == null) return summary ?? "";
  const figure = metric === "auc"
    ? `AUC ${score.toFixed(2)} for one flash`
    : `${percent(score)} of trials right${chance == null ? "" : `, chance ${percent(chance)}`}`;
  if (cap && cap !== "full") return `${figure}, with the nearest measured cap (${count(cap_channels.length, "site")})`;
  return `${figure}, with its full cap${absent?.length ? `. This one lacks ${count(absent.length, "site")}` : ""}`;
}
