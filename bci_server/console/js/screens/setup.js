// Picks a source and a model, says whether they suit each other, and starts the session.

import { action, address, complain, explain, go, redraw } from "../frame/page.js";
import { server } from "../frame/server.js";
import { h } from "../frame/view.js";
import { modelChoice, NO_MODEL, recordingChoice, streamChoice } from "../parts/choices.js";
import { checkbox, note, select } from "../parts/controls.js";
import { namingFields, recordingName } from "../parts/recorder.js";
import {
  blankForm,
  modelFields,
  sessionRequest,
  sourceFields,
  sourceRequest,
  UNDESCRIBED,
} from "../parts/session-form.js";
import { trainingNews } from "../parts/training.js";
import { withLabels } from "../words.js";
import { newestFirst } from "./recordings.js";

/** @import { Fit, Profile, RecordingInfo, SessionInfo, StreamSummary, Suitability } from "api" */
/** @import { Child } from "../frame/view.js" */
/** @import { Choice } from "../parts/choices.js" */

const SCORES = `Scores were measured on people whom the model had never seen. AUC is how often a flash that the
  person attends to outscores one that they ignore: 0.5 is chance, and 1 is perfect.`;

/** @type {import("./registry.js").Screen} Its argument is a model to choose. */
export const setupScreen = {
  id: "setup",
  name: "New session",
  listed: () => true,
  open({ signal, models, argument }) {
    const form = blankForm();
    const [recommended, published] = [models.filter(({ paper }) => !paper), models.filter(({ paper }) => paper)];
    form.model = (models.find(({ name }) => name === argument) ?? recommended[0])?.name ?? "";
    const chosenModel = () => models.find(({ name }) => name === form.model);
    /** @type {StreamSummary[]} */
    let streams = [];
    let noStreams = "Searching…";
    /** @type {RecordingInfo[] | null} */
    let recordings = [];
    /** @type {Profile[]} */
    let profiles = [];
    /** @type {Partial<Fit> | null} */
    let fit = null;
    /** @type {{ source: string, models?: Suitability[] }} How each model suits the source's cap. */
    let survey = { source: "" };
    let describing = false;
    let dropped = "";
    let checks = 0;

    const fittingProfiles = () =>
      profiles.filter(({ fits }) => !form.model || fits.includes(form.model)).map(({ name }) => name);

    async function surveyModels() {
      const source = sourceRequest(form);
      if (survey.source === JSON.stringify(source)) return;
      /** @type {typeof survey} */
      const mine = { source: JSON.stringify(source) };
      survey = mine;
      mine.models = (await server.post("/check", { source }).catch(() => null))?.models;
    }

    async function check() {
      const turn = ++checks;
      fit = null;
      redraw();
      if (!form.source) return;
      const checking = server.post("/check", sessionRequest(form, chosenModel()));
      const [answer] = await Promise.all([checking.catch((error) => ({ message: explain(error) })), surveyModels()]);
      if (turn !== checks) return;
      fit = answer;
      describing ||= !answer.suitable || answer.warnings.length > 0;
      redraw();
    }

    /** @param {string} source */
    function chooseSource(source) {
      const kept = JSON.parse(localStorage[`source:${source}`] ?? "{}");
      Object.assign(form, UNDESCRIBED, kept, { source });
      describing ||= Object.values(kept).some(Boolean);
    }

    /** @param {string} model */
    function chooseModel(model) {
      form.model = model;
      dropped ||= form.profile;
      form.profile = fittingProfiles().includes(dropped) ? dropped : "";
      if (form.profile) dropped = "";
    }

    /** @param {{ target: HTMLInputElement }} event */
    function onchange({ target: { name } }) {
      if (name === "profile") dropped = "";
      if (name in UNDESCRIBED) localStorage[`source:${form.source}`] = JSON.stringify(form, Object.keys(UNDESCRIBED));
      if (!["participant", "title", "record"].includes(name)) check();
    }

    async function findStreams() {
      try {
        /** @type {StreamSummary[]} */
        const found = await server.get("/streams");
        streams = found.filter(({ kind }) => kind === "eeg");
        noStreams = "None found. Start your headset's LSL app, and search again.";
      } catch (error) {
        [streams, noStreams] = [[], explain(error)]; // Without liblsl, recordings can still be replayed.
      }
    }

    async function findStored() {
      const [files, saved] = await Promise.all([server.stored("/recordings"), server.stored("/profiles")]);
      [recordings, profiles] = [files && newestFirst(files), saved ?? []];
      redraw();
    }

    async function findSources() {
      await Promise.all([findStreams(), findStored()]);
      signal.throwIfAborted();
      // Another computer's stream may be somebody else's, so only the user chooses it.
      const own = streams.filter(({ local }) => local).map(streamChoice);
      const offered = [...streams.map(streamChoice), ...(recordings ?? []).map(recordingChoice)];
      if (!offered.some(({ value }) => value === form.source)) chooseSource(own.length === 1 ? own[0].value : "");
      check();
    }
    const search = action(findSources);
    findSources().catch(complain);

    const start = action(async () => {
      /** @type {SessionInfo} */
      const { id, request } = await server.post("/sessions", {
        ...sessionRequest(form, chosenModel()),
        participant_code: form.participant.trim() || null,
        record: form.record && recordingName(form),
      });
      go("session", id, request.source.type === "replay" ? "live" : "electrodes");
    });

    /** @param {"source" | "model"} name @param {string} label @param {Choice[]} choices @param {Child} [otherwise] */
    function radios(name, label, choices, otherwise) {
      if (!choices.length) return note(otherwise);
      const choose = name === "source" ? chooseSource : chooseModel;
      const cards = choices.map(({ value, title, details, unsuited }) => {
        const radio = { type: "radio", name, value, checked: form[name] === value, oninput: () => choose(value) };
        return h("label.choice", { class: unsuited && "unsuited" }, h("input", radio), h("strong", title), details);
      });
      return h("div.choices", { role: "radiogroup", "aria-label": label }, cards);
    }

    function sourcePanel() {
      const locked = [
        "Recordings and profiles are private. ",
        h("a", { href: address("sign-in") }, "Sign in"),
        " to see them.",
      ];
      const none = recordings ? "None yet. Files in the server's recordings folder appear here." : locked;
      return h(
        "section.panel",
        h(
          "div.heading",
          h("h2", "1. Source"),
          h("button", { type: "button", onclick: search }, search.busy ? "Searching…" : "Search again"),
        ),
        h("h3", "LSL streams"),
        radios("source", "LSL streams", streams.map(streamChoice), noStreams),
        h("h3", "Recordings"),
        h("div.short", radios("source", "Recordings", recordings?.map(recordingChoice) ?? [], none)),
        h(
          "details",
          { open: describing },
          h("summary", "Name the channels, or state the device or unit"),
          sourceFields(form),
        ),
      );
    }

    function modelPanel() {
      /** @param {typeof models} some */
      const cards = (some) =>
        some.map((each) =>
          modelChoice(
            each,
            survey.models?.find(({ model }) => model === each.name),
          ),
        );
      const research = [
        h("summary", "Published methods (for research)"),
        radios("model", "Published methods", cards(published)),
      ];
      return h(
        "section.panel",
        h("h2", "2. Model"),
        radios("model", "Recommended models", [...cards(recommended), NO_MODEL]),
        published.length > 0 && h("details", research),
        note(SCORES),
      );
    }

    function verdict() {
      if (!fit) return form.source ? "Checking…" : "Choose a source.";
      if (!fit.suitable || !fit.absent?.length) return withLabels(fit.message ?? "");
      return `This cap suits the model, which will use ${fit.channels?.length} of its electrodes.`;
    }

    function launchPanel() {
      const model = chosenModel();
      const terms = model && [
        model.paper && `After ${model.paper}.`,
        model.terms,
        model.licence && `Data: ${model.licence}.`,
      ];
      const lost = dropped && `The profile '${dropped}' is for another model, so it won't be used.`;
      const saved = fittingProfiles().map((name) => [name]);
      return h(
        "section.panel.launch",
        h("h2", "3. Start"),
        h("p.verdict", { role: "status", "data-tone": fit && (fit.suitable ? "good" : "bad") }, verdict()),
        h(
          "p.warnings",
          { role: "status", "data-tone": "degraded" },
          withLabels([...(fit?.warnings ?? []), lost].join(" ").trim()),
        ),
        note(trainingNews(form.model) || terms?.filter(Boolean).join(" ")),
        saved.length > 0 && select("Saved profile", form, "profile", [["", "none"], ...saved]),
        model && checkbox("Adapt to this person during tasks", form, "adapt"),
        checkbox("Find blinks and clenches, as switches", form, "switches"),
        checkbox("Record the whole session, besides each task", form, "record"),
        h("div.fields", namingFields(form).slice(0, form.record ? 2 : 1)),
        model && h("details", h("summary", "More options"), modelFields(form, model)),
        h("button.primary", { disabled: !form.source }, "Start session"),
      );
    }

    return () =>
      h(
        "form.setup",
        { onchange, onsubmit: start },
        h("h1", "New session"),
        sourcePanel(),
        modelPanel(),
        launchPanel(),
      );
  },
};
