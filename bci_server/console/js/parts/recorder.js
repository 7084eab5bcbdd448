// Starts and stops the recording of a whole session, and shows its clock.

import { action } from "../frame/page.js";
import { server } from "../frame/server.js";
import { h } from "../frame/view.js";
import { minutes } from "../words.js";
import { field, note } from "./controls.js";

/** @import { WatchedSession } from "../frame/session.js" */
/** @typedef {{ participant: string, title: string }} Naming */

/** A file's name such as `P01_first-try_20250131-142501`: the time keeps it from being taken. @param {Naming} naming */
export function recordingName({ participant, title }) {
  const local = new Date(Date.now() - 60_000 * new Date().getTimezoneOffset()).toISOString();
  const time = local.slice(0, 19).replace(/[-:]/g, "").replace("T", "-");
  const tidy = [participant, title].map((text) => text.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, ""));
  return [...tidy, time].filter(Boolean).join("_");
}

/** @param {Naming} naming */
export const namingFields = (naming) => [
  field("Participant code", naming, "participant", { placeholder: "P01", maxlength: 16 }),
  field("Recording name", naming, "title", { placeholder: "first try", maxlength: 24 }),
];

/** @param {WatchedSession} session */
export function recorder(session) {
  const { info, path } = session;
  const naming = { participant: session.participant, title: "" };
  const dialog = () => /** @type {HTMLDialogElement} */ (document.querySelector("dialog.naming"));

  const toggle = action(async () => {
    if (!info.recording) return dialog().showModal();
    await server.request("DELETE", `${path}/recording`, undefined);
    await session.refresh();
  });
  const start = action(async () => {
    dialog().close();
    const participant = naming.participant.trim();
    await server.post(`${path}/recording`, { name: recordingName(naming), participant_code: participant || null });
    session.participant = participant;
    await session.refresh();
  });

  return () => {
    const recording = !session.over && info.recording;
    const elapsed = minutes(info.recording_seconds ?? 0);
    return [
      recording &&
        h("strong.tape", { role: "timer", title: recording, "aria-label": `Recording ${recording}` }, elapsed),
      h("button", { onclick: toggle, disabled: session.over }, recording ? "Stop recording" : "Record"),
      h(
        "dialog.naming",
        { "aria-label": "New recording" },
        h(
          "form",
          { onsubmit: start },
          h("h2", "New recording"),
          namingFields(naming),
          note("Use a code, not the person's name. The date and time are added."),
          h(
            "div.actions",
            h("button.primary", "Start recording"),
            h("button", { type: "button", onclick: () => dialog().close() }, "Cancel"),
          ),
        ),
      ),
    ];
  };
}
