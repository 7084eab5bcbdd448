// How right the decoder has been, what it has learnt, and saving that as a profile.

import { action, say } from "./dom.js";
import { server } from "./server.js";
import { percent } from "./words.js";

export function showAdaptation(ui, session, log, signal) {
  const { info, path } = session;
  let paused = false;

  function show(scores) {
    paused = scores.paused;
    say(ui.frozen, percent(scores.frozen));
    say(ui.adapted, percent(info.request.adapt ? scores.adapted : null));
    say(ui.labels, String(scores.labels));
    say(ui.pause, paused ? "Resume" : "Pause");
    say(ui.using, verdict(scores, info.request.adapt), scores.at_chance ? "bad" : "");
  }

  if (info.adaptation) show(info.adaptation);
  session.on("adaptation", show, { signal });
  ui.pause.disabled = ui.reset.disabled = !info.request.adapt;
  ui.pause.onclick = action(() => server.request("POST", `${path}/adaptation/${paused ? "resume" : "pause"}`));
  ui.reset.onclick = action(() => confirm("Forget what it has learnt?") && server.request("POST", `${path}/adaptation/reset`));
  ui.profile.onsubmit = action(async () => {
    const name = ui.profile.elements.profile.value.trim();
    const save = (overwrite) => server.request("POST", `${path}/profile/save`, { name, overwrite });
    try {
      await save(false);
    } catch (error) {
      if (error.status !== 409) throw error;
      if (!confirm(`There is already a profile named '${name}', which may be someone else's. Replace it?`)) return;
      await save(true);
    }
    log(`Saved profile '${name}'.`);
  });
}

function verdict(scores, adapts) {
  if (scores.at_chance) return "The decoder is at chance. Check the electrodes and the cues.";
  if (!scores.labels) return "No cue has named a class yet, so there is no score.";
  if (!adapts) return "This session doesn't adapt to the person.";
  const using = scores.using === "frozen" ? "as it was trained" : "as adapted";
  return `Using the model ${using}${scores.paused ? "; learning is paused" : ""}.`;
}
