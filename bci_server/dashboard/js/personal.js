// Trains a personal model from the cued task's recording, and starts a session with it.

import { action, say } from "./dom.js";
import { stopRecording } from "./recording.js";
import { server } from "./server.js";
import { count, percent } from "./words.js";

// What belongs to the old model, and would be refused or misread by the new one.
const CLEARED = { profile: null, save_profile: null, frequencies: null, step: null, ftrl: null, labels: {}, participant: {} };

export function offerTraining(ui, session, recording, classes) {
  ui.train.hidden = !recording;
  ui.use.hidden = true;
  say(ui.trained, recording ? "" : "To train a personal model, run the task with “Record” on.");

  async function use(model) {
    location.hash = `#/session/${await session.replace({ ...CLEARED, model })}/live`;
  }

  ui.train.onclick = action(async () => {
    ui.train.disabled = true;
    say(ui.trained, "Training…");
    try {
      if (session.info.recording === recording) await stopRecording(session);
      const trained = await server.request("POST", "/models", { recording, classes });
      if (trained.at_chance) {
        say(ui.trained, `${accuracy(trained)} That is no better than chance, so this model is unlikely to be of use.
          Check the electrodes, record more trials, or choose classes that differ more.`, "bad");
        ui.use.hidden = false;
        ui.use.onclick = action(() => use(trained.model));
      } else {
        sessionStorage[`trained:${trained.model}`] = accuracy(trained);
        await use(trained.model);
      }
    } catch (error) {
      say(ui.trained, "");
      throw error;
    } finally {
      ui.train.disabled = false;
    }
  });
}

/** What this page was told of a personal model when it trained it, or "". */
export const trainingNews = (model) => sessionStorage[`trained:${model}`] ?? "";

function accuracy({ accuracy, trials, chance }) {
  return `Your personal model got ${percent(accuracy)} of ${count(trials, "trial")} right, each judged without
    training on it. Chance is ${percent(chance)}.`;
}
