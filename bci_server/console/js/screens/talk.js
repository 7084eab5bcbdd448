// Talk: sets up a session with the keyboard, and opens its stage, by itself after a reload.

import { confirmFlicker } from "../../flicker.js";
import { action, complain, redraw } from "../frame/page.js";
import { server } from "../frame/server.js";
import { h } from "../frame/view.js";
import { checkbox, field, note, options, recalled, remember, select } from "../parts/controls.js";
import { NO_MODEL } from "../parts/detector.js";
import { answersOf, followKeyboard } from "../parts/keyboard.js";
import { recordingName } from "../parts/recorder.js";
import { copy, talk } from "../parts/talking.js";
import { localVoices } from "../parts/voice.js";

/** @import { Profile } from "api" */
/** @import { WatchedSession } from "../frame/session.js" */
/** @import { Way } from "../parts/talking.js" */

/** Whether Start was pressed just before the move to a session with the keyboard. */
let startsAtOnce = false;

/** The ways to choose a key in this session, each with its name and its instruction. @param {WatchedSession} session */
function waysOf({ info }) {
  const { keyboard, model, switches } = info.request;
  const classes = answersOf(info).map(({ name }) => name);
  /** @type {Record<string, string[]>} */
  const byParadigm = {
    p300: ["Flashes", "Look at your key, and count its flashes in silence."],
    ssvep: ["Flicker", "See which colour and sign your key has, then look at the target that has them."],
    continuous: [`Imagery: ${classes.join(" or ")}`, "See which colour and sign your key has, then imagine that one."],
  };
  const ways = {
    model: byParadigm[info.paradigm ?? ""],
    gesture: ["A long blink or a clench", "Whenever your key lights up, close your eyes for a second or bite down."],
    flashes: info.paradigm !== "p300" && byParadigm.p300,
    button: ["One switch: the space bar", "Whenever your key lights up, press your switch."],
    pointer: ["A pointer or touch", "Press the keys on the screen."],
  };
  const possible = !keyboard ? Object.keys(ways) : model ? ["model"] : switches ? ["gesture"] : ["button", "pointer"];
  return Object.fromEntries(
    Object.entries(ways).flatMap(([way, words]) => (words && possible.includes(way) ? [[way, words]] : [])),
  );
}

/** Never imagery, which takes a minute for a key. @param {WatchedSession} session @returns {Way} */
function usualWay({ info, simulated }) {
  if (info.paradigm === "p300" || info.paradigm === "ssvep") return "model";
  return simulated ? "flashes" : "gesture";
}

/** @type {import("./registry.js").SessionScreen} */
export const talkScreen = {
  id: "talk",
  name: "Talk",
  needsPerson: true,
  open({ session, signal }) {
    const { info } = session;
    const ways = waysOf(session);
    const values = recalled("talk", { way: usualWay(session), voice: "", fullScreen: true, phrases: "" });
    if (!ways[values.way]) values.way = /** @type {Way} */ (Object.keys(ways)[0]);
    const kept = { profile: info.request.save_profile ?? "", record: false };
    const keyboard = info.request.keyboard ? followKeyboard(session, signal) : null;
    const flashes = () => values.way === "flashes" || (values.way === "model" && info.paradigm !== "continuous");
    const underWay = `talking:${session.id}`; // Stored for this tab, where the warning has been agreed to.
    let copied = "";
    /** @type {Profile[]} */
    let profiles = [];
    const listProfiles = async () => {
      profiles = (await server.stored("/profiles")) ?? [];
    };
    if (!keyboard) listProfiles().then(redraw, () => {}); // A name can still be typed.

    function begin() {
      if (!keyboard) return;
      const stopping = new AbortController();
      const talking = AbortSignal.any([signal, stopping.signal]);
      const stop = () => stopping.abort();
      sessionStorage[underWay] = "yes";
      talking.addEventListener("abort", () => sessionStorage.removeItem(underWay));
      talk(session, keyboard, values, talking, stop).catch((error) => {
        stop();
        complain(error);
      });
    }

    /** @returns {object} */
    function settings() {
      const profile = kept.profile.trim();
      return {
        ...(values.way !== "model" && { ...NO_MODEL, switches: values.way === "gesture", bands: true }),
        ...(values.way === "flashes" && { model: "p300", bands: false }),
        ...(values.way !== "model" && info.request.model && { profile: null }),
        ...(profile && { profile }),
        save_profile: profile || null,
        keyboard: { phrases: values.phrases.split(";").flatMap((phrase) => phrase.trim() || []) },
        record: kept.record && recordingName({ participant: session.participant, title: "talk" }),
        resume: !session.simulated, // The simulated person doesn't return with the server.
      };
    }

    const start = action(async () => {
      if (flashes() && !(await confirmFlicker())) return;
      remember("talk", values);
      if (keyboard) begin();
      else startsAtOnce = await session.restart(settings(), "talk");
    });
    const copyText = action(async () => {
      copied = await copy(keyboard?.state?.text ?? "");
    });

    // Only once the frame has drawn this screen, and moved the focus to it.
    if (startsAtOnce || sessionStorage[underWay]) queueMicrotask(begin);
    startsAtOnce = false;

    const sessionFields = () => [
      field("Up to four phrases, with ; between them", values, "phrases", {
        placeholder: "I need a drink; Please turn me over",
        pattern: "[^;]{0,256}(;[^;]{0,256}){0,3};?\\s*",
      }),
      field("Profile, to keep your words and phrases", kept, "profile", {
        placeholder: server.credential ? "none" : "sign in first",
        disabled: !server.credential,
        pattern: "[\\p{L}\\p{N}_][\\p{L}\\p{N}_ .\\-]*",
        maxlength: 60,
        list: "profiles",
      }),
      h("datalist", { id: "profiles" }, options(profiles.map(({ name }) => [name]))),
    ];

    function voiceField() {
      const voices = localVoices().map(({ name, lang }) => [name, `${name} (${lang})`]);
      return voices.length
        ? select("Voice", values, "voice", [["", "automatic"], ...voices])
        : h("p", { "data-tone": "degraded" }, "This browser has no local voice. Install one to hear what is said.");
    }

    const message = () => [
      h("p.total.transcript", keyboard?.state?.text),
      h("div.actions", h("button", { onclick: copyText }, "Copy the text"), h("p", { role: "status" }, copied)),
    ];

    return () =>
      h(
        "div.task",
        h(
          "form.panel",
          { onsubmit: start },
          h("h2.title", "Talk"),
          select(
            "Choose keys by",
            values,
            "way",
            Object.entries(ways).map(([way, [name]]) => [way, name]),
          ),
          h("p", ways[values.way][1], session.simulated && " The simulated person wants the key that you point at."),
          flashes() &&
            h("p", h("strong", "Flashing light can cause a seizure in people with photosensitive epilepsy.")),
          !keyboard && sessionFields(),
          voiceField(),
          h(
            "div.inline",
            checkbox("Full screen", values, "fullScreen"),
            !keyboard && checkbox("Record the EEG and what is said", kept, "record"),
          ),
          h("div.actions", h("button.primary", { disabled: session.over }, "Start")),
          note(`Starting may replace this session with a new one. It goes on until Escape is pressed, even after a
            reload or a loss of signal. The server keeps your words until the session ends, and a profile keeps
            them for good.`),
        ),
        h(
          "section.panel",
          h("h2", "The message"),
          keyboard?.state?.text ? message() : note("What you type will also be here, to copy."),
        ),
      );
  },
};
