// The cued task, for a model's classes or for classes that the user names.

import { classColour } from "../dom.js";
import { h } from "../frame/view.js";
import { checkbox, field, note, recalled, remember, track } from "../parts/controls.js";
import { cueTrial, taskScreen } from "../parts/task.js";
import { trainer } from "../parts/training.js";
import { list } from "../words.js";

/** @import { TaskInfo } from "api" */
/** @import { Frames } from "../frame/stage.js" */

const PAUSE = 1500; // Milliseconds, plus up to a second so that the cue can't be anticipated.
const VERDICT = 600;
/** @type {Record<string, string>} At the centre, like every cue: one at the side would let the decoder read gaze. */
const SYMBOLS = { left: "←", right: "→", up: "↑", down: "↓", imagery: "imagine" };
/** @type {Record<string, string>} */
const INSTRUCTIONS = {
  left: "For an arrow, imagine opening and closing that hand.",
  imagery: "At “imagine”, imagine opening and closing either hand.",
  arithmetic: "At “arithmetic”, keep taking 7 from a large number in your head.",
  rest: "At “rest”, do nothing.",
};
// What belongs to the old model, and would be refused or misread by a personal one.
const CLEARED = {
  profile: null,
  save_profile: null,
  frequencies: null,
  step: null,
  ftrl: null,
  labels: {},
  participant: {},
};

/** @type {import("./registry.js").SessionScreen} */
export const cuedScreen = {
  id: "cued",
  name: "Cued task",
  needsPerson: true,
  suits: ({ info }) => !info.request.keyboard,
  open({ session, signal }) {
    const { model } = session;
    // Flicker and flashes need their own stimulus, so a plain cue can't call for those classes.
    const known = ["ssvep", "p300"].includes(model?.paradigm ?? "") ? [] : (model?.classes ?? session.info.classes);
    const form = `cued:${model?.name}`;
    const seconds = known.includes("arithmetic") ? "10" : "4";
    const values = recalled(form, { classes: known.join(", "), trials: "20", seconds, record: true });
    const newest = () => session.tasks.findLast(({ kind }) => kind === "cued");
    const training = trainer(
      () => newest()?.recording,
      (name) => session.restart({ ...CLEARED, model: name }, "live"),
    );
    let cue = "";
    let verdict = "";
    /** @type {Record<string, number>} */
    let evidence = {};

    /** @param {string} name */
    const showCue = (name) => () => {
      [cue, verdict, evidence] = [name, "", {}];
    };
    /** @param {Record<string, number>} probabilities */
    function onEvidence(probabilities) {
      evidence = probabilities;
    }

    /** @param {Frames} frames @param {TaskInfo} task */
    async function play(frames, task) {
      for (const name of task.plan.slice(task.done)) {
        await frames.until((await frames.show(showCue(""), "pause")) + PAUSE + 1000 * Math.random());
        const trial = await cueTrial(frames, session, task, { cue: name, show: showCue(name), onEvidence });
        if (!task.decoded) continue;
        // Only now, or an early answer would end the effort while the EEG is still labelled.
        const judge = () => {
          verdict = !trial?.answer ? "?" : trial.answer === trial.truth ? "✓" : "✗";
        };
        await frames.until((await frames.show(judge)) + VERDICT);
      }
      await frames.show(showCue(""), "pause");
    }

    function stage() {
      const { classes = [], decoded } = newest() ?? {};
      const text = SYMBOLS[cue] ?? (cue || "+");
      const bars = classes.map((name) => [h("span", name), track(evidence[name], classColour(classes, name))]);
      return [
        h("p.answer", verdict),
        h("p.cue", { class: text.length > 1 && "word", style: cue && `color: ${classColour(classes, cue)}` }, text),
        h("div.evidence", { role: "img", "aria-label": "Evidence so far" }, decoded && bars),
      ];
    }

    const fields = () => [
      h("h2.title", "Cued task"),
      h(
        "p",
        "When a cue shows, do what it names until it goes. ",
        known.map((name) => INSTRUCTIONS[name] && `${INSTRUCTIONS[name]} `),
        "Keep your eyes on the centre, and don't move.",
      ),
      note(`You can name classes of your own, such as “sing, sums”, and then train a personal model on them.
        Give it five trials of each at least; ten are better. They are always recorded.`),
      session.simulated && note("The simulated person will follow the cues."),
      field("Classes", values, "classes", { placeholder: "sing, sums", required: true }),
      h(
        "div.inline",
        field("Trials", values, "trials", { type: "number", min: 2, max: 400, required: true }),
        field("Seconds each", values, "seconds", { type: "number", min: 2, max: 60, step: "any", required: true }),
        checkbox("Record", values, "record"),
      ),
    ];

    async function request() {
      remember(form, values);
      showCue("")();
      const { classes, trials, seconds, record } = values;
      return { classes: list(classes), n_trials: Number(trials), seconds: Number(seconds), record };
    }

    /** @param {TaskInfo} task */
    const actions = ({ trainable }) =>
      trainable ? training() : note("To train a personal model, record five trials of each class, or more.");

    return taskScreen(session, signal, { kind: "cued", fields, request, play, stage, actions }).draw;
  },
};
