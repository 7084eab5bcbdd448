// Picks a source and a model, says whether they suit each other, and starts the session.

import { request } from "./api.js";
import { action, el, mount, percent, say } from "./dom.js";

const HEADLINES = { window_accuracy: "a window", trial_accuracy: "a trial", chance: "by chance" };
const FIELDS = { channels: "Channel names", rename: "Channel names", device: "Device profile", unit: "Unit", sfreq: "Rate" };
const list = (text) => text.split(",").map((item) => item.trim()).filter(Boolean);
// The server words its remedies for the command line, whose flags are fields here.
const inWords = (text) =>
  text.replaceAll(" or --rename", "").replace(/--(channels|rename|device|unit|sfreq)\b/g, (_, flag) => `“${FIELDS[flag]}”`);
const note = (text) => el("span", { className: "muted" }, text);

export async function showSetup(screen, signal) {
  const ui = mount(screen, "setup");
  const form = screen.querySelector("form");
  const fields = form.elements;
  let models = [];
  let checks = 0;

  function describeSession() {
    const source = JSON.parse(new FormData(form).get("source"));
    const model = models.find(({ name }) => name === new FormData(form).get("model"));
    if (!source || !model) return null;
    const given = (key, value) => (fields[key].value.trim() ? value(fields[key].value) : undefined);
    const pairs = (text) => list(text).map((pair) => pair.split("=").map((side) => side.trim()));
    return {
      model: model.name,
      source: {
        ...source,
        channels: given("channels", list),
        device: given("device", (text) => text.trim()),
        unit: given("unit", String),
        ...(source.type === "lsl" ? { markers: given("markers", list) } : { sfreq: given("sfreq", Number) }),
      },
      adapt: fields.adapt.checked ? "ftrl" : null,
      profile: given("profile", String),
      labels: given("labels", (text) => Object.fromEntries(pairs(text).map(([a, b]) => [a, b ?? ""]))),
      marker_offset: given("delay", (ms) => ms / 1000),
      frequencies: model.frequencies.length ? given("frequencies", (t) => list(t).map(Number)) : undefined,
    };
  }

  async function check() {
    const session = describeSession();
    const turn = ++checks;
    ui.start.disabled = !session;
    say(ui.fit, session ? "Checking…" : "Choose a source and a model.");
    if (!session) return;
    const fit = await request("POST", "/check", session).catch(({ message }) => ({ message }));
    if (turn !== checks) return;
    say(ui.fit, inWords(fit.message), !fit.suitable ? "bad" : fit.absent.length ? "degraded" : "good");
    if (!fit.suitable) ui.describe.open = true;
  }

  async function search() {
    const chosen = new FormData(form).get("source");
    ui.search.disabled = true;
    ui.streams.replaceChildren(note("Searching…"));
    const [streams, recordings] = await Promise.all([
      request("GET", "/streams"),
      request("GET", "/recordings"),
    ]).finally(() => (ui.search.disabled = false));
    signal.throwIfAborted();
    const eeg = streams.filter(({ kind }) => kind === "eeg");
    offer(ui.streams, eeg.map(streamChoice), "None found. Start the amplifier's LSL app, or bci replay FILE, and search again.");
    offer(ui.recordings, recordings.map(recordingChoice), "None. Start the server with --recordings DIR to replay that folder's files.");
    const radios = [...form.querySelectorAll("[name=source]")];
    const pick = radios.find(({ value }) => value === chosen) ?? (eeg.length === 1 && radios[0]);
    if (pick) pick.checked = true;
    await check();
  }

  form.onchange = check;
  ui.search.onclick = action(search);
  form.onsubmit = action(async () => {
    checks++;
    ui.start.disabled = true;
    try {
      location.hash = `#/session/${(await request("POST", "/sessions", describeSession())).id}`;
    } finally {
      ui.start.disabled = false;
    }
  });

  models = await request("GET", "/models");
  offer(ui.models, models.map(modelChoice), "This server has no models.");
  ui.models.querySelector("input")?.click();
  for (const { name } of await request("GET", "/profiles")) fields.profile.append(el("option", {}, name));
  await search();
}

function offer(parent, choices, otherwise) {
  parent.replaceChildren(...(choices.length ? choices : [note(otherwise)]));
}

function choice(name, value, title, ...details) {
  const radio = el("input", { type: "radio", name, value });
  return el("label", { className: "choice" }, radio, el("strong", {}, title), ...details);
}

function streamChoice(stream) {
  const source = { type: "lsl", name: stream.name, source_id: stream.source_id || undefined };
  const facts = [
    `${stream.ch_names.length || stream.n_channels} channels at ${stream.sfreq} Hz`,
    stream.device,
    stream.markers.length && "markers",
    `on ${stream.hostname}`,
  ];
  const summary = note(facts.filter(Boolean).join(" · "));
  return choice("source", JSON.stringify(source), stream.name, summary, ...stream.notes.map(inWords).map(caution));
}

function recordingChoice({ path }) {
  return choice("source", JSON.stringify({ type: "replay", path }), path);
}

function modelChoice(model) {
  // Where targets are rare, as with flashes, accuracy says little.
  const scores = Object.entries(model.step === null ? {} : HEADLINES)
    .filter(([key]) => key in model.scores)
    .map(([key, words]) => `${percent(model.scores[key])} ${words}`);
  if ("auc" in model.scores) scores.push(`AUC ${model.scores.auc.toFixed(2)}`);
  return choice(
    "model",
    model.name,
    model.name,
    note(`${model.description || "Classes"}: ${model.classes.join(", ")}`),
    el("span", {}, scores.join(" · ") || "No measured scores"),
    ...(model.licence ? [note(`Data: ${model.licence}`)] : []),
    ...(model.terms ? [caution(model.terms)] : []),
  );
}

function caution(text) {
  const element = note("");
  say(element, text, "degraded");
  return element;
}
