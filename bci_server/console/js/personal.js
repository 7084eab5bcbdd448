// Trains a personal model from the cued task's recording, and starts a session with it.

import { action, say } from "./dom.js";
import { stopRecording } from "./recording.js";
import { server } from "./server.js";
import { count, percent } from "./words.js";

// What belongs to the old model, and would be refused or misread by the new one.
const CLEARED = { profile: null, save_profile: null, frequencies: null, step: null, ftrl: null, labels: {}, participant: {} };
const AT_CHANCE = `That is no better than chance, so this model is unlikely to be of use. Check the
  electrodes, record more trials, or choose classes that differ more.`;

export function offerTraining(ui, session, recording, classes) {
  ui.train.hidden = !recording;
  ui.use.hidden = true;
  say(ui.trained, recording ? "" : "To train a personal model, run the task with “Record” on.");

  async function train() {
    ui.train.disabled = true;
    say(ui.trained, "Training…");
    try {
      if (session.info.recording === recording) await stopRecording(session);
      return await server.request("POST", "/models", { recording, classes });
    } finally {
      ui.train.disabled = false;
      say(ui.trained, "");
    }
  }

  ui.train.onclick = action(async () => {
    const { model, at_chance, ...scores } = await train();
    const news = [accuracy(scores), ...(at_chance ? [AT_CHANCE] : [])].join(" ");
    const use = async () => (location.hash = `#/session/${await session.replace({ ...CLEARED, model })}/live`);
    sessionStorage[`trained:${model}`] = news;
    say(ui.trained, news, at_chance ? "bad" : "");
    ui.use.hidden = !at_chance;
    ui.use.onclick = action(use);
    if (!at_chance) await use();
  });
}

/** What this page was told of a personal model when it trained it, or "". */
export const trainingNews = (model) => sessionStorage[`trained:${model}`] ?? "";

function accuracy({ accuracy, trials, chance }) {
  return `Your personal model got ${percent(accuracy)} of ${count(trials, "trial")} right, each judged without
    training on it. Chance is ${percent(chance)}.`;
}
