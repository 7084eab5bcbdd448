// Picks a source and a model, says whether they suit each other, and starts the session.

import { modelChoice, noModelChoice, note, recordingChoice, streamChoice } from "./choices.js";
import { action, el, mount, say } from "./dom.js";
import { recordingName } from "./recording.js";
import { server } from "./server.js";
import { list, withLabels } from "./words.js";

const REMEMBERED = ["channels", "rename", "device", "unit", "sfreq", "stream"]; // For each source.
const NO_RECORDINGS = "None yet. Files in the server's recordings folder appear here.";
const LOCKED = "Recordings and profiles are private. To see them, open the link that the server printed when it started.";

const sides = (pair) => pair.split("=").map((side) => side.trim());
const pairs = (text) => Object.fromEntries(list(text).map(sides).map(([a, b]) => [a, b ?? ""]));

export async function showSetup(screen, models, signal) {
  const ui = mount(screen, "setup");
  const fields = ui.form.elements;
  const cards = new Map(models.map((model) => [model.name, modelChoice(model)]));
  const chosen = (name) => new FormData(ui.form).get(name);
  const chosenModel = () => models.find(({ name }) => name === chosen("model"));
  const given = (key, read) => (fields[key].value.trim() ? read(fields[key].value.trim()) : undefined);
  let profiles = [];
  let surveyed = null;
  let checks = 0;

  function describeSource() {
    const source = JSON.parse(chosen("source"));
    return source && {
      ...source,
      channels: given("channels", list),
      rename: given("rename", pairs),
      device: given("device", String),
      unit: given("unit", String),
      sfreq: given("sfreq", Number),
      stream: given("stream", String),
      markers: given("markers", list),
    };
  }

  function describeSession() {
    const [source, model] = [describeSource(), chosenModel()];
    if (!model) return { source };
    return {
      model: model.name,
      source,
      evidence: true,
      adapt: fields.adapt.checked ? "ftrl" : null,
      profile: given("profile", String),
      confidence: given("confidence", (percentage) => percentage / 100),
      labels: given("labels", pairs),
      marker_offset: given("delay", (ms) => ms / 1000),
      frequencies: model.paradigm === "ssvep" ? given("frequencies", (text) => list(text).map(Number)) : undefined,
      // A recording was made with its own grid, most likely the usual one.
      speller: model.paradigm === "p300" && source.type === "lsl" ? { grid: "text" } : undefined,
    };
  }

  /** Shows on every model's card the score for this source's cap. */
  async function survey(source) {
    const key = JSON.stringify(source);
    if (surveyed === key) return;
    surveyed = key;
    const fit = await server.request("POST", "/check", { source }).catch(() => null);
    if (surveyed === key) cards.forEach(({ suit }, name) => suit(fit?.models?.find(({ model }) => model === name)));
  }

  async function check() {
    const turn = ++checks;
    const source = describeSource();
    describeModel();
    ui.start.disabled = !source;
    say(ui.fit, source ? "Checking…" : "Choose a source.");
    if (!source) return;
    const checking = server.request("POST", "/check", describeSession()).catch(({ message }) => ({ message }));
    const [fit] = await Promise.all([checking, survey(source)]);
    if (turn !== checks) return;
    const small = `This cap suits the model, which will use ${fit.channels?.length} of its electrodes.`;
    say(ui.fit, fit.suitable && fit.absent.length ? small : withLabels(fit.message), fit.suitable ? "good" : "bad");
    if (!fit.suitable) ui.describe.open = true;
  }

  function describeModel() {
    const model = chosenModel();
    const fitting = profiles.filter(({ fits }) => fits.includes(model?.name)).map(({ name }) => name);
    const { value } = fields.profile;
    const options = fitting.map((name) => el("option", { selected: name === value }, name));
    fields.profile.replaceChildren(el("option", { value: "" }, "none"), ...options);
    ui.decoding.hidden = !model;
    ui.rates.hidden = model?.paradigm !== "ssvep";
    const about = model && [model.paper && `After ${model.paper}.`, model.terms, model.licence && `Data: ${model.licence}.`];
    say(ui.terms, about?.filter(Boolean).join(" ") ?? "");
  }

  function recall() {
    const kept = JSON.parse(localStorage[`source:${chosen("source")}`] ?? "{}");
    for (const key of REMEMBERED) fields[key].value = kept[key] ?? "";
    if (Object.values(kept).some(Boolean)) ui.describe.open = true;
  }

  function remember() {
    const values = Object.fromEntries(REMEMBERED.map((key) => [key, fields[key].value]));
    localStorage[`source:${chosen("source")}`] = JSON.stringify(values);
  }

  async function search() {
    ui.search.disabled = true;
    if (!ui.streams.querySelector("input")) ui.streams.replaceChildren(note("Searching…"));
    const [streams, recordings] = await Promise.all([
      server.request("GET", "/streams").catch(({ message }) => message),
      server.stored("/recordings"),
    ]).finally(() => (ui.search.disabled = false));
    signal.throwIfAborted();
    const before = chosen("source");
    const failed = typeof streams === "string"; // Without liblsl, recordings can still be replayed.
    const eeg = failed ? [] : streams.filter(({ kind }) => kind === "eeg");
    offer(ui.streams, eeg.map(streamChoice), failed ? withLabels(streams) : "None found. Start your headset's LSL app, and search again.");
    offer(ui.recordings, recordings?.map(recordingChoice) ?? [], recordings ? NO_RECORDINGS : LOCKED);
    const radios = [...ui.form.querySelectorAll("[name=source]")];
    // Another computer's stream may be somebody else's, so only the user chooses it.
    const own = radios.filter((_, index) => eeg[index]?.local);
    const pick = radios.find(({ value }) => value === before) ?? (own.length === 1 && own[0]);
    if (pick) pick.checked = true;
    if (pick && pick.value !== before) recall();
    await check();
  }

  ui.form.onchange = ({ target }) => {
    if (target.name === "source") recall();
    if (REMEMBERED.includes(target.name)) remember();
    if (!["participant", "title", "record"].includes(target.name)) check();
  };
  ui.search.onclick = action(search);
  ui.form.onsubmit = action(async () => {
    checks++;
    ui.start.disabled = true;
    try {
      const { participant, title, record } = fields;
      const { id, request: { source } } = await server.request("POST", "/sessions", {
        ...describeSession(),
        participant_code: given("participant", String),
        record: record.checked && recordingName(participant.value, title.value),
      });
      location.hash = `#/session/${id}/${source.type === "replay" ? "live" : "electrodes"}`;
    } finally {
      ui.start.disabled = false;
    }
  });

  const cardsOf = (published) => models.filter(({ paper }) => Boolean(paper) === published).map(({ name }) => cards.get(name).card);
  ui.models.append(...cardsOf(false), noModelChoice());
  ui.published.append(...cardsOf(true));
  ui.research.hidden = !cardsOf(true).length;
  ui.models.querySelector("input").checked = true;
  profiles = (await server.stored("/profiles")) ?? [];
  describeModel();
  await search();
}

function offer(parent, choices, otherwise) {
  parent.replaceChildren(...(choices.length ? choices : [note(otherwise)]));
}
