// Cued trials: matches the server's decisions to their cues, and scores them.

import { classColour, coloured, el, median, say } from "./dom.js";
import { count, percent } from "./words.js";

const SAME_MOMENT = 0.3; // Seconds.
const PATIENCE = 3000; // Milliseconds after a trial's end, for its decision.

/**
 * Shows a cue for `seconds`, and resolves to its trial. `onEvidence` gets the probabilities as they
 * build, and `onAnswer` the trial once it is decided. The cue stays up even then, since it labels
 * the EEG to its end.
 */
export async function cueTrial(run, session, { cue, seconds, draw, onEvidence, onAnswer }) {
  const trial = { cue, answer: null };
  const onset = await run.show(draw, cue, seconds);
  const time = session.clock.toServer(onset);
  const off = session.on("*", (event) => {
    const since = event.start - session.toSeconds(time);
    const isOurs = event.start != null && Math.abs(since) < SAME_MOMENT;
    if (trial.answer) return;
    if (event.type === "evidence" && isOurs) onEvidence(event.probabilities);
    if (event.type === "decision" && isOurs) trial.answer = answerOf(event, session.info.classes);
    // A model that is locked to markers gives one prediction a cue, and no decision.
    if (event.type === "prediction" && event.marker === cue) trial.answer = { best: event.label, sure: false };
    if (!trial.answer) return;
    onEvidence(event.probabilities);
    onAnswer?.(trial);
  }, { signal: run.signal });
  await run.until(onset + 1000 * seconds);
  await run.until(onset + 1000 * seconds + PATIENCE, () => trial.answer);
  off();
  return trial;
}

/** An idle class such as rest is no option, so it is the answer when the only option is unlikely. */
function answerOf({ best, label, probability, probabilities, start, end }, classes) {
  const unlikely = best && probability < 0.5 && Object.keys(probabilities).length === 1;
  return { best: unlikely ? classes.find((name) => name !== best) : best, sure: label !== null, seconds: end - start };
}

export const isRight = ({ cue, answer }) => answer?.best === cue;

/** Fills a task's result panel. `nameOf` gives what the participant saw for a class. */
export function showScore(ui, trials, classes, nameOf = String) {
  const sure = trials.filter(({ answer }) => answer?.sure);
  const options = new Set(trials.map(({ cue }) => cue)).size;
  const facts = [
    options > 1 && `Chance would give ${percent(1 / options)}.`,
    sure.length
      ? `The decoder was sure in ${sure.length}, after ${median(sure.map(({ answer }) => answer.seconds)).toFixed(1)} s
        in the median, and right in ${sure.filter(isRight).length} of those.`
      : "The decoder was never sure, so these are its best guesses.",
  ];
  say(ui.score, `${trials.filter(isRight).length} of ${count(trials.length, "trial")} right`);
  say(ui.facts, facts.filter(Boolean).join(" "));
  ui.trials.replaceChildren(...trials.map((trial) => {
    const { best, sure } = trial.answer ?? {};
    const mark = isRight(trial) ? "✓" : `✗ ${best ? nameOf(best) : "no answer"}`;
    const chip = el("li", { className: sure ? "" : "unsure" }, `${nameOf(trial.cue)} ${mark}`);
    return coloured(chip, classColour(classes, trial.cue));
  }));
}
