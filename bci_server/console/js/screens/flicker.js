// The flicker task: cued trials with a score, or free use that issues commands.

import { chooseRates, confirmFlicker, FlickerBoard, measureRefresh } from "../../flicker.js";
import { classColour } from "../dom.js";
import { explain, redraw } from "../frame/page.js";
import { build, h } from "../frame/view.js";
import { checkbox, field, note, recalled, remember, select } from "../parts/controls.js";
import { cueTrial, taskScreen } from "../parts/task.js";
import { list, withLabels } from "../words.js";

/** @import { TaskInfo } from "api" */
/** @import { Frames } from "../frame/stage.js" */
/** @import { Child } from "../frame/view.js" */

const FIND = 1200; // Milliseconds to find the cued target.
const SHOWN = 800; // Milliseconds for which a choice stays on show.
const TRIAL = 4; // Seconds.
const NAMES = ["Yes", "No", "Help", "Stop", "More", "Less", "Next", "Back"];
const MODES = [
  ["cued", "Cued, with a score"],
  ["free", "Free, with commands"],
];

/** Whether Start was pressed just before the move to a session with other rates. */
let startsAtOnce = false;

/** @type {import("./registry.js").SessionScreen} */
export const flickerScreen = {
  id: "flicker",
  name: "Flicker task",
  needsPerson: true,
  suits: ({ model, info }) => model?.paradigm === "ssvep" && !info.request.keyboard,
  open({ session, signal }) {
    const { info } = session;
    const trained = session.model?.frequencies ?? [];
    const current = info.request.frequencies ?? trained;
    const values = recalled("flicker", { names: "", mode: "cued", trials: "12", record: true });
    if (list(values.names).length !== current.length) values.names = NAMES.slice(0, current.length).join(", ");
    const host = build(h("div"));
    /** @type {FlickerBoard | undefined} */
    let board;
    /** @type {Child} */
    let answer;
    let refresh = 0;
    let advice = "";
    const measured = measureRefresh().then((rate) => {
      refresh = rate;
      redraw();
    });

    function plan() {
      /** @type {string[]} */
      const names = list(values.names);
      if (names.length < 2 || names.length > 8) throw new Error("Name 2 to 8 targets, with commas between them.");
      const rates = chooseRates(names.length, refresh, names.length === current.length ? current : trained);
      // A session's rates may be in any order, and its classes follow that order.
      const same = rates.length === current.length && rates.every((rate) => current.includes(rate));
      return { names, rates: same ? current : rates, same };
    }

    function describePlan() {
      try {
        const { names, rates } = plan();
        const targets = names.map((name, at) => `${name} ${rates[at]} Hz`).join(", ");
        return `This display refreshes at ${Math.round(refresh)} Hz. Rates: ${targets}.`;
      } catch (error) {
        return explain(error);
      }
    }

    async function request() {
      await measured;
      const { names, rates, same } = plan();
      remember("flicker", values);
      const n_trials = values.mode === "free" ? 0 : Number(values.trials);
      if (same) return { names, n_trials, seconds: TRIAL, record: values.record };
      startsAtOnce = await session.restart(
        { frequencies: rates, profile: null, save_profile: null, labels: {} },
        "flicker",
      );
      return null;
    }

    /** @param {Frames} frames @param {TaskInfo} task */
    async function play(frames, task) {
      const { classes, names = {} } = task;
      const targets = classes.map((name, at) => ({
        label: names[name],
        rate: current[at],
        colour: classColour(classes, name),
      }));
      const shown = new FlickerBoard(host, targets);
      [board, answer] = [shown, null];
      shown.addEventListener("warning", redraw);
      frames.signal.throwIfAborted();
      frames.signal.addEventListener("abort", () => shown.stop());
      await shown.start();
      await (task.plan.length ? playCued : playFree)(frames, task, shown);
    }

    /** @param {Frames} frames @param {TaskInfo} task @param {FlickerBoard} board */
    async function playCued(frames, task, board) {
      /** @param {Record<string, number>} probabilities */
      const onEvidence = (probabilities) => board.showEvidence(task.classes.map((name) => probabilities[name]));
      for (const cue of task.plan.slice(task.done)) {
        const point = () => {
          board.highlight(task.classes.indexOf(cue));
          onEvidence({});
          answer = null;
        };
        await frames.until((await frames.show(point, "pause")) + FIND);
        const trial = await cueTrial(frames, session, task, { cue, show() {}, onEvidence });
        const judge = () => {
          answer = !trial?.answer ? "?" : trial.answer === cue ? "✓" : `✗ ${task.names?.[trial.answer]}`;
        };
        await frames.until((await frames.show(judge)) + SHOWN);
      }
    }

    /** @param {Frames} frames @param {TaskInfo} task @param {FlickerBoard} board */
    async function playFree(frames, { classes, names = {}, score }, board) {
      let chosen = score.commands;
      let shownUntil = 0;
      /** @param {Record<string, number>} shares @param {string} [label] */
      function show(shares, label = "") {
        board.highlight(classes.indexOf(label));
        board.showEvidence(classes.map((name) => shares[name]));
        answer = chosen
          .slice(-6)
          .map((name) => h("span", { style: `color: ${classColour(classes, name)}` }, names[name]));
      }
      for (const [at, { element }] of board.targets.entries()) element.dataset.attend = classes[at];
      session.listen((event) => {
        if (event.type === "command") {
          chosen = [...chosen.slice(-6), event.label];
          show({ [event.label]: event.confidence }, event.label);
          shownUntil = performance.now() + SHOWN;
        }
        if (performance.now() < shownUntil) return;
        if (event.type === "evidence" && event.start === null) show(event.probabilities);
        // A session that a program started may publish no evidence. Its predictions are the next best.
        if (event.type === "prediction" && !info.request.evidence) show(event.probabilities);
      }, frames.signal);
      await frames.until(Infinity);
    }

    // The server warns of rates that are too close, or that lie on this person's alpha rhythm.
    session.listen(
      (event) => {
        if (event.type === "status" && event.message.includes("`frequencies`")) advice = withLabels(event.message);
      },
      signal,
      { history: true },
    );

    const { draw, start } = taskScreen(session, signal, {
      kind: "flicker",
      request,
      play,
      consent: confirmFlicker,
      frameCounts: () => ({ frames: board?.frames ?? 0, dropped_frames: board?.dropped ?? 0 }),
      stage: () => [h("p.answer", { role: "status" }, answer), host, h("p.caution", { role: "alert" }, board?.warning)],
      notes: () => [note(refresh > 0 && describePlan()), h("p", { role: "status", "data-tone": "degraded" }, advice)],
      fields: () => [
        h("h2.title", "Flicker task"),
        h("p", h("strong", "Flicker can cause a seizure in people with photosensitive epilepsy.")),
        h(
          "p",
          "Each target flickers at its own rate. Look at the middle of one, and its bar fills as the evidence builds.",
        ),
        session.simulated && note("The simulated person looks at the cued target, or in free use, where you point."),
        field("Targets, 2 to 8", values, "names", { required: true }),
        h(
          "div.inline",
          select("Mode", values, "mode", MODES),
          field("Trials", values, "trials", {
            type: "number",
            min: 2,
            max: 400,
            required: true,
            disabled: values.mode === "free",
          }),
          checkbox("Record", values, "record"),
        ),
      ],
    });
    if (startsAtOnce) session.ready.then(() => (signal.aborted ? undefined : start()));
    startsAtOnce = false;
    return draw;
  },
};
