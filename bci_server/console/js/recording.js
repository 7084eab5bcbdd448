// Names a recording, starts and stops it, and shows its clock.

import { action, complain, every, say } from "./dom.js";
import { server } from "./server.js";
import { minutes } from "./words.js";

/** A file's name such as `P01_first-try_20250131-142501`: the time keeps it from being taken. */
export function recordingName(participant, name) {
  const local = new Date(Date.now() - 60_000 * new Date().getTimezoneOffset()).toISOString();
  const time = local.slice(0, 19).replace(/[-:]/g, "").replace("T", "-");
  const tidy = (text, most) => text.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "").slice(0, most);
  return [tidy(participant, 16), tidy(name, 24), time].filter(Boolean).join("_");
}

/** Whether someone asked for the recording that is under way. The console starts others by default. */
export function isAskedFor({ info: { recording } }) {
  return Boolean(recording) && (recording === sessionStorage.askedFor || !/(^|_)\d{8}-\d{6}(-\d+)?\.xdf$/.test(recording));
}

export async function startRecording(session, name, participant = participantOf(session)) {
  const request = { name: recordingName(participant, name), participant_code: participant.trim() || null };
  await server.request("POST", `${session.path}/recording`, request);
  session.participant = participant;
  await session.refresh();
}

const participantOf = (session) => session.participant ?? session.info.request.participant_code ?? "";

export async function stopRecording(session) {
  await server.request("DELETE", `${session.path}/recording`);
  await session.refresh();
}

export function controlRecording(ui, session, signal) {
  const { info } = session;
  const fields = ui.naming.querySelector("form").elements;
  ui.record.onclick = action(async () => {
    if (info.recording) return stopRecording(session);
    fields.participant.value = participantOf(session);
    ui.naming.returnValue = "";
    ui.naming.showModal();
    await new Promise((resolve) => (ui.naming.onclose = resolve));
    if (!ui.naming.returnValue) return;
    await startRecording(session, fields.title.value, fields.participant.value);
    sessionStorage.askedFor = info.recording;
  });
  let told = null;
  every(200, signal, () => {
    if (info.recording_error && info.recording_error !== told) complain((told = info.recording_error));
    const recording = session.over ? null : info.recording;
    say(ui.record, recording ? "Stop recording" : "Record");
    ui.record.disabled = session.over;
    ui.tape.hidden = !recording;
    say(ui.file, recording ?? "");
    say(ui.elapsed, minutes(info.recording_seconds ?? 0));
  });
}
