// Cued left / right imagery, with a feedback bar.

import { mount, say } from "./dom.js";
import { control, shuffled } from "./task.js";

const REST = 2500; // Plus up to a second, so that the cue can't be anticipated.
const TRIAL = 4000;
const SETTLE = 500; // Windows that start sooner hold the response to the arrow itself.
// At the centre: a cue at the side would let the decoder read gaze.
const ARROWS = { left: "←", right: "→" };

export function showImagery(parent, connection, signal) {
  const ui = mount(parent, "imagery");
  let trial = null;

  connection.on(signal, (event) => {
    if (event.type !== "prediction" || event.quality === "bad" || !trial) return;
    if (event.lsl_time - (event.end - event.start) < trial.from) return;
    trial.leans.push(event.probabilities.right - event.probabilities.left);
    ui.bar.style.transform = `scaleX(${lean(trial)})`;
  });

  function clear() {
    trial = null;
    ui.cue.textContent = "+";
    ui.bar.style.transform = "";
  }

  async function play(run) {
    const count = Number(ui.form.elements.trials.value);
    const sides = shuffled(Array.from({ length: count }, (_, index) => (index % 2 ? "left" : "right")));
    let hits = 0;
    for (const [index, side] of sides.entries()) {
      say(ui.progress, `Trial ${index + 1} of ${count}`);
      await run.until((await run.show(clear, "rest")) + REST + 1000 * Math.random());
      const onset = await run.show(() => (ui.cue.textContent = ARROWS[side]), side, TRIAL / 1000);
      trial = { from: connection.clock.toServer(onset + SETTLE), leans: [] };
      await run.until(onset + TRIAL);
      hits += Math.sign(lean(trial)) === (side === "right" ? 1 : -1);
    }
    say(ui.progress, `${hits} of ${count} trials were decoded correctly.`);
  }

  control(ui, connection, signal, { play, clear });
}

/** From -1 for surely left to 1 for surely right. */
function lean({ leans }) {
  return leans.reduce((sum, each) => sum + each, 0) / (leans.length || 1);
}
