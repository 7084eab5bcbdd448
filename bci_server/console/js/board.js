// The flicker task: cued trials that score themselves, or free use that issues commands.

import { chooseRates, confirmFlicker, FlickerBoard, measureRefresh } from "../flicker.js";
import { action, classColour, coloured, el, mount, say } from "./dom.js";
import { balanced, control, restartWith, resume } from "./stage.js";
import { cueTrial, isRight, showScore } from "./trials.js";
import { count, list, percent, withLabels } from "./words.js";

const FIND = 1200; // Milliseconds to find the cued target.
const TRIAL = 4; // Seconds.
const SHOWN = 800; // Milliseconds for which a choice stays outlined.
const LABELS = ["Yes", "No", "Help", "Stop", "More", "Less", "Next", "Back"];

export function showFlicker(parent, session, signal) {
  const ui = mount(parent, "flicker");
  const fields = ui.form.elements;
  const { info, model } = session;
  const current = info.request.frequencies ?? model.frequencies;
  const refresh = measureRefresh();
  const labelOf = (name) => board.targets[info.classes.indexOf(name)]?.label ?? name;
  let board, trials, chosen;

  const kept = JSON.parse(sessionStorage.flicker ?? "{}");
  const fits = kept.labels && list(kept.labels).length === current.length;
  fields.labels.value = fits ? kept.labels : LABELS.slice(0, current.length).join(", ");
  fields.mode.value = kept.mode ?? "cued";
  fields.trials.value = kept.trials ?? 12;
  fields.record.checked = kept.record ?? true;

  async function plan() {
    const labels = list(fields.labels.value);
    if (labels.length < 2 || labels.length > 8) throw new Error("Name 2 to 8 targets, with commas between them.");
    const rates = chooseRates(labels.length, await refresh, labels.length === current.length ? current : model.frequencies);
    // A session's rates may be in any order, and its classes follow that order.
    const same = rates.length === current.length && rates.every((rate) => current.includes(rate));
    return { labels, rates: same ? current : rates, same };
  }

  async function describe() {
    fields.trials.disabled = fields.mode.value === "free";
    const { labels, rates } = await plan();
    const targets = labels.map((label, at) => `${label} ${rates[at]} Hz`).join(", ");
    say(ui.rates, `This display refreshes at ${Math.round(await refresh)} Hz. Rates: ${targets}.`);
  }

  async function prepare() {
    const { labels, rates, same } = await plan();
    const { mode, trials: length, record } = fields;
    sessionStorage.flicker = JSON.stringify({ labels: labels.join(", "), mode: mode.value, trials: length.value, record: record.checked });
    if (!same) return restartWith(session, { frequencies: rates, profile: null, save_profile: null, labels: {} }, "flicker");
    const colourOf = (at) => classColour(info.classes, info.classes[at]);
    board = new FlickerBoard(ui.board, labels.map((label, at) => ({ label, rate: rates[at], colour: colourOf(at) })));
    board.addEventListener("warning", () => say(ui.warning, board.warning));
    [trials, chosen] = [[], []];
    ui.chosen.replaceChildren();
    say(ui.warning, "");
    return confirmFlicker();
  }

  function showEvidence(probabilities) {
    board.showEvidence(info.classes.map((name) => probabilities[name]));
  }

  async function playCued(run) {
    const onAnswer = (trial) => say(ui.chosen, isRight(trial) ? "✓" : `✗ ${labelOf(trial.answer.best ?? "")}`);
    for (const cue of balanced(info.classes.slice(0, board.targets.length), Number(fields.trials.value))) {
      const point = () => {
        board.highlight(info.classes.indexOf(cue));
        showEvidence({});
        say(ui.chosen, "");
      };
      await run.until((await run.show(point, "pause")) + FIND);
      trials.push(await cueTrial(run, session, { cue, seconds: TRIAL, draw() {}, onEvidence: showEvidence, onAnswer }));
      await run.until(performance.now() + SHOWN);
    }
  }

  async function playFree(run) {
    const options = { signal: run.signal };
    let shownUntil = 0;
    board.targets.forEach(({ element }, at) => (element.dataset.attend = info.classes[at]));
    // A session that a program started may publish no evidence; its predictions are the next best.
    session.on(info.request.evidence ? "evidence" : "prediction", (event) => {
      if (event.type === "evidence" && event.start !== null) return;
      if (performance.now() < shownUntil) return;
      board.highlight(null);
      showEvidence(event.probabilities);
    }, options);
    session.on("command", ({ label, confidence }) => {
      chosen.push(label);
      ui.chosen.replaceChildren(...chosen.slice(-6).map(chip("span")));
      board.highlight(info.classes.indexOf(label));
      showEvidence({ [label]: confidence });
      shownUntil = performance.now() + SHOWN;
    }, options);
    await run.until(Infinity);
  }

  const chip = (tag) => (name) => coloured(el(tag, {}, labelOf(name)), classColour(info.classes, name));

  async function play(run) {
    run.signal.addEventListener("abort", () => board.stop());
    run.signal.throwIfAborted();
    if (await board.start()) await (fields.mode.value === "free" ? playFree : playCued)(run);
  }

  function finish() {
    if (!board.frames) return;
    ui.result.hidden = false;
    if (trials.length) {
      showScore(ui, trials, info.classes, labelOf);
    } else {
      say(ui.score, fields.mode.value === "free" ? count(chosen.length, "command") : "No trial was finished");
      say(ui.facts, "");
      ui.trials.replaceChildren(...chosen.map(chip("li")));
    }
    const due = board.frames + board.dropped;
    const frames = `${board.dropped} of ${due} frames (${percent(board.dropped / due)}) were dropped.`;
    say(ui.frames, board.spoilt ? `${frames} That is enough to spoil the result.` : frames, board.spoilt ? "bad" : "");
  }

  // The server warns of rates that are too close, or that lie on this person's alpha rhythm.
  const advise = ({ state, message }) => state === "warning" && message.includes("`frequencies`") && say(ui.advice, withLabels(message), "degraded");
  session.past.forEach(advise);
  session.on("status", advise, { signal, history: true });
  ui.form.onchange = action(describe);
  control(ui, session, signal, { name: "flicker", prepare, play, finish });
  action(describe)();
  resume(ui, session);
}
