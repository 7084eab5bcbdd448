// The cued task, for a model's classes or for classes that the user names.

import { classColour, coloured, el, mount, say } from "./dom.js";
import { offerTraining } from "./personal.js";
import { balanced, control } from "./stage.js";
import { cueTrial, isRight, showScore } from "./trials.js";
import { count, list } from "./words.js";

const PAUSE = 1500; // Plus up to a second, so that the cue can't be anticipated.
const VERDICT = 600;
// At the centre, like every cue: one at the side would let the decoder read gaze.
const SYMBOLS = { left: "←", right: "→", up: "↑", down: "↓" };

export function showCued(parent, session, signal) {
  const ui = mount(parent, "cued");
  const fields = ui.form.elements;
  const { info, model } = session;
  // Flicker and flashes need their own stimulus, so a plain cue can't call for those classes.
  const known = ["ssvep", "p300"].includes(model?.paradigm) ? [] : info.classes;
  let classes, decoded, trials, recording;

  fields.classes.value = known.join(", ");
  fields.seconds.value = known.includes("arithmetic") ? 10 : 4;

  function prepare() {
    classes = [...new Set(list(fields.classes.value))];
    if (classes.length < 2 || classes.length > 8) throw new Error("Name 2 to 8 classes, with commas between them.");
    const reserved = classes.find((name) => /\/|^(pause|decide|select)$/.test(name));
    if (reserved) throw new Error(`'${reserved}' can't be a class, since markers use it. Choose another name.`);
    decoded = classes.length === known.length && classes.every((name) => known.includes(name));
    if (decoded) classes = known;
    else fields.record.checked = true; // With nothing to decode, the recording is the whole point.
    trials = [];
    return true;
  }

  async function play(run) {
    recording = info.recording;
    const seconds = Number(fields.seconds.value);
    const fills = classes.map((name) => coloured(el("i"), classColour(classes, name)));
    const onEvidence = (probabilities) =>
      classes.forEach((name, at) => (fills[at].style.width = `${100 * (probabilities[name] ?? 0)}%`));
    const showCue = (text, colour) => {
      say(coloured(ui.cue, colour), text);
      ui.cue.classList.toggle("word", text.length > 1);
      say(ui.verdict, "");
      onEvidence({});
    };
    const bars = classes.flatMap((name, at) => [el("span", {}, name), el("span", { className: "track" }, fills[at])]);
    ui.evidence.replaceChildren(...(decoded ? bars : []));

    for (const cue of balanced(classes, Number(fields.trials.value))) {
      await run.until((await run.show(() => showCue("+", ""), "pause")) + PAUSE + 1000 * Math.random());
      const draw = () => showCue(SYMBOLS[cue] ?? cue, classColour(classes, cue));
      if (decoded) {
        trials.push(await cueTrial(run, session, { cue, seconds, draw, onEvidence }));
        // Only now, or an early answer would end the effort while the EEG is still labelled.
        say(ui.verdict, isRight(trials.at(-1)) ? "✓" : "✗");
        await run.until(performance.now() + VERDICT);
      } else {
        await run.until((await run.show(draw, cue, seconds)) + 1000 * seconds);
        trials.push({ cue });
      }
    }
    // Lets the last trial's EEG reach the recording.
    await run.until((await run.show(() => showCue("+", ""), "pause")) + 1000);
  }

  function finish() {
    if (!trials.length) return;
    ui.result.hidden = false;
    if (decoded) {
      showScore(ui, trials, classes);
    } else {
      say(ui.score, `${count(trials.length, "trial")} recorded`);
      say(ui.facts, "No model here knows these classes yet, so there is no score.");
      ui.trials.replaceChildren();
    }
    offerTraining(ui, session, recording, classes);
  }

  control(ui, session, signal, { name: "cued", prepare, play, finish });
}
