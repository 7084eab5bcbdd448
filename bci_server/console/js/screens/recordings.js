// Every recording in the server's folder, whichever session, tab or day it came from.

import { action, address } from "../frame/page.js";
import { server } from "../frame/server.js";
import { h } from "../frame/view.js";
import { recordingFacts } from "../parts/choices.js";
import { field, note } from "../parts/controls.js";
import { recordingView } from "../parts/recording.js";
import { signInForm } from "./sign-in.js";

/** @import { RecordingInfo } from "api" */
/** @import { Draw } from "../frame/page.js" */

const SHOWN = 200;
/** @type {Record<string, string>} */
const KINDS = { cued: "cued task", flicker: "flicker task", spelling: "spelling" };

/** @param {RecordingInfo[]} recordings */
export const newestFirst = (recordings) => recordings.toSorted((a, b) => Date.parse(b.date) - Date.parse(a.date));

/** @param {RecordingInfo} recording */
const describe = (recording) =>
  [recordingFacts(recording), recording.task && KINDS[recording.task.kind], recording.model]
    .filter(Boolean)
    .join(" · ");

/** @param {RecordingInfo[]} recordings @returns {Draw} */
function listView(recordings) {
  const values = { search: "" };
  /** @param {RecordingInfo} recording */
  function item(recording) {
    const { path } = recording;
    const opens = /\.xdf$/i.test(path);
    return h(
      "li",
      opens ? h("a", { href: address("recordings", path) }, path) : h("strong", path),
      h("span.muted", describe(recording), !opens && " · replay it from “New session”"),
    );
  }
  return () => {
    const words = values.search.toLowerCase().split(/\s+/);
    const found = recordings.filter((each) => {
      const text = `${each.path} ${describe(each)}`.toLowerCase();
      return words.every((word) => text.includes(word));
    });
    const none = recordings.length ? "Nothing matches." : "None yet. Run a task, or press Record in a session.";
    const more = found.length > SHOWN && `These are the newest ${SHOWN} of ${found.length}. Search for the others.`;
    return h(
      "section.panel",
      field("Search by name, participant, date, task or model", values, "search", { type: "search" }),
      h("ul.recordings", found.slice(0, SHOWN).map(item)),
      h("p.muted", { role: "status" }, found.length ? more : none),
    );
  };
}

/**
 * The list, or with a `path` that recording. It asks for the token if it needs it.
 * @param {string} path @param {AbortSignal} signal @returns {Draw}
 */
export function storedView(path, signal) {
  /** @type {Draw | undefined} */
  let draw;
  const load = action(async () => {
    /** @type {RecordingInfo[] | null} */
    const recordings = await server.stored("/recordings");
    signal.throwIfAborted();
    const recording = recordings?.find((each) => each.path === path);
    if (!recordings) draw = signInForm();
    else if (!path) draw = listView(newestFirst(recordings));
    else draw = recording ? recordingView(recording, signal) : () => note(`There is no recording named '${path}'.`);
  });
  load();
  return () =>
    draw?.() ?? (load.busy ? note("Looking…") : h("div.actions", h("button", { onclick: load }, "Try again")));
}

/** @type {import("./registry.js").Screen} Its argument is a recording's path. */
export const recordingsScreen = {
  id: "recordings",
  name: "Recordings",
  listed: () => true,
  open({ signal, argument }) {
    const body = storedView(argument, signal);
    return () => [h("h1", argument ? "Recording" : "Recordings"), body()];
  },
};
