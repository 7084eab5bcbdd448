// What every task's screen shares. The server plans, records and scores a task; the page only presents it.

import { action, address, redraw, repeat, statusOf } from "../frame/page.js";
import { server } from "../frame/server.js";
import { Frames, openStage } from "../frame/stage.js";
import { h } from "../frame/view.js";
import { withLabels } from "../words.js";
import { note } from "./controls.js";
import { scoreView } from "./score.js";

/** @import { TaskInfo } from "api" */
/** @import { Draw } from "../frame/page.js" */
/** @import { WatchedSession } from "../frame/session.js" */
/** @import { Child } from "../frame/view.js" */

const HEARTBEAT = 1000; // Milliseconds, as are all times here.
const PATIENCE = 3000; // After a trial's end, for its decision.
const LAST_SAMPLES = 1000; // For the last trial's EEG to reach the recording.
const SAME_MOMENT = 0.3; // Seconds.

/**
 * @typedef {object} Presenter
 * @property {TaskInfo["kind"]} kind Also its screen's id, and its stage's CSS class.
 * @property {Draw} fields The form, above Start.
 * @property {Draw} [notes] Below Start, where a change of length can't move the button.
 * @property {() => Promise<object | null>} request The task to start, or null not to.
 * @property {() => Promise<boolean>} [consent] Asked before every showing.
 * @property {(frames: Frames, task: TaskInfo) => Promise<void>} play Presents the plan, from `task.done` on.
 * @property {Draw} stage
 * @property {() => { frames: number, dropped_frames: number }} [frameCounts] Since `play` began.
 * @property {(task: TaskInfo) => Child} [actions] What can be done with a task that has ended.
 */

/** @param {WatchedSession} session @param {AbortSignal} signal @param {Presenter} presenter */
export function taskScreen(session, signal, presenter) {
  const { kind, consent = async () => true } = presenter;
  const start = action(async () => {
    const request = await presenter.request();
    if (!request || !(await consent())) return;
    const participant_code = session.participant || null;
    await present(
      await session.taskRequest("POST", "", { kind, participant_code, ...request }),
      session,
      signal,
      presenter,
    );
  });
  const carryOn = action(async () => {
    if ((await consent()) && session.runningTask) await present(session.runningTask, session, signal, presenter);
  });
  const stop = action(() => session.runningTask && session.taskRequest("POST", `/${session.runningTask.id}/stop`));
  const ready = () => session.state === "running" && session.clock.ready && !session.replay;

  /** @param {TaskInfo} task */
  function progress({ done, plan, shown }) {
    const mine = start.busy || carryOn.busy;
    const elsewhere = shown && session.state === "running";
    const idle = elsewhere ? "Under way in another tab" : "Paused. It stops by itself after a minute";
    const where = mine ? "Under way" : idle;
    return [
      h("p", { role: "status" }, `${where}.${plan.length ? ` ${done} of ${plan.length} done.` : ""}`),
      h(
        "div.actions",
        h("button.primary", { onclick: carryOn, disabled: mine || shown || !ready() }, "Carry on"),
        h("button", { onclick: stop, disabled: mine }, "Stop the task"),
      ),
    ];
  }

  /** @param {TaskInfo} task */
  const ending = (task) => [
    task.message && note(withLabels(task.message)),
    task.recording && h("p", "Report and files: ", recordingLink(task.recording)),
    presenter.actions?.(task),
  ];

  function results() {
    const [task, ...earlier] = session.tasks.filter((each) => each.kind === kind).reverse();
    if (!task) return [h("h2", "How it went"), note("The score will be shown here.")];
    const running = task.id === session.runningTask?.id;
    /** @param {TaskInfo} each */
    const line = ({ started, score, recording }) =>
      h(
        "li",
        `${new Date(1000 * started).toLocaleTimeString()}: ${score.headline} `,
        recording && recordingLink(recording),
      );
    return [
      h("h2", running ? "So far" : "How it went"),
      scoreView(task.score, task),
      h("div.stack", running ? progress(task) : ending(task)),
      earlier.length > 0 && h("div.stack", h("h2", "Earlier"), h("ol.earlier", earlier.map(line))),
    ];
  }

  function draw() {
    const { clock, replay, runningTask } = session;
    const timing = clock.ready ? `This page's clock is within ${clock.error.toFixed(1)} ms of the server's.` : "";
    const disabled = !ready() || (Boolean(runningTask) && !start.busy);
    return h(
      "div.task",
      h(
        "form.panel",
        { onsubmit: start },
        presenter.fields(),
        h("div.actions", h("button.primary", { disabled }, "Start")),
        presenter.notes?.(),
        h("p.muted.clock", replay ? NO_REPLAY : `It runs full screen. Escape or a double tap stops it. ${timing}`),
      ),
      h("section.panel.result", results()),
    );
  }
  return { draw, start };
}

const NO_REPLAY = "A replay can't follow cues, so it has no tasks.";

/** @param {string} path */
const recordingLink = (path) => h("a", { href: address("recordings", path) }, path);

/**
 * Escape, or the plan's end, ends the task. Whatever else takes the stage away only pauses it.
 * @param {TaskInfo} task @param {WatchedSession} session @param {AbortSignal} screenSignal @param {Presenter} presenter
 */
async function present({ id }, session, screenSignal, { kind, stage, play, frameCounts }) {
  const display = String(Math.random());
  const showing = new AbortController();
  const signal = AbortSignal.any([screenSignal, showing.signal]);
  let ends = false;
  let playing = false;
  const report = () => ({ id: display, ...(playing && frameCounts?.()) });
  const beat = () => session.taskRequest("POST", `/${id}/display`, report());
  const pause = () => showing.abort();
  function end() {
    ends = true;
    showing.abort();
  }

  const task = await beat();
  signal.addEventListener("abort", () => {
    // If it isn't delivered, the server notices the silence.
    if (!ends)
      server.postOnLeaving(`${session.path}/tasks/${id}/display`, { ...report(), leaving: true }).catch(() => {});
  });
  addEventListener("pagehide", pause, { signal });
  document.addEventListener("visibilitychange", () => document.hidden && pause(), { signal });
  session.listen(() => session.state === "running" || pause(), signal);
  const beating = repeat(HEARTBEAT, signal, () => beat().catch(pause));
  try {
    await openStage(session, { name: kind, draw: stage, signal, onEscape: end });
    const frames = new Frames(session, signal);
    const played = play(frames, task);
    playing = true;
    await played;
    await frames.until(performance.now() + LAST_SAMPLES);
    end();
  } catch (error) {
    // A marker that can't be sent means a lost connection, which has its own banner.
    if (!signal.aborted && statusOf(error) !== 0) throw error;
  } finally {
    pause();
  }
  if (!ends) return;
  await beating;
  await beat().catch(() => {}); // The server may have ended it already.
  await session.taskRequest("POST", `/${id}/stop`);
  redraw();
  document.querySelector(".result")?.scrollIntoView({ block: "nearest" });
}

/**
 * Of two classes, the server may list only the one that isn't idle.
 * @param {Record<string, number>} shares @param {string[]} classes
 */
function withRival(shares, classes) {
  const [first, ...others] = Object.values(shares);
  if (others.length || classes.length !== 2) return shares;
  return Object.fromEntries(classes.map((name) => [name, shares[name] ?? 1 - first]));
}

/**
 * Shows a cue for the task's `seconds`. The cue stays up even after an answer, since it labels the EEG to its end.
 * Resolves to the trial as the server scored it, if it did.
 * @param {Frames} frames @param {WatchedSession} session @param {TaskInfo} task
 * @param {{ cue: string, show: () => void, onEvidence: (probabilities: Record<string, number>) => void }} trial
 */
export async function cueTrial(frames, session, { id, seconds, decoded, classes }, { cue, show, onEvidence }) {
  const trials = () => session.tasks.find((each) => each.id === id)?.score.trials ?? [];
  const before = trials().length;
  const scored = () =>
    trials()
      .slice(before)
      .findLast(({ truth }) => truth === cue);
  const onset = await frames.show(show, cue, seconds);
  const time = session.clock.toServer(onset);
  const over = new AbortController();
  session.listen(
    (event) => {
      const start = (event.type === "evidence" || event.type === "decision") && event.start;
      const ours = typeof start === "number" && Math.abs(start - session.toSeconds(time)) < SAME_MOMENT;
      // A model that is locked to markers gives one prediction a cue, and no decision.
      const answered = event.type === "prediction" ? event.marker === cue : ours && event.type === "decision";
      if ((ours || answered) && "probabilities" in event) onEvidence(withRival(event.probabilities, classes));
      if (answered) session.poll(() => session.taskRequest("GET", `/${id}`));
    },
    AbortSignal.any([frames.signal, over.signal]),
  );
  // With the cue gone, the person stops, so the rest of the trial must not be scored or learnt.
  const abort = () => session.state === "running" && session.mark("abort/trial");
  frames.signal.addEventListener("abort", abort);
  await frames.until(onset + 1000 * seconds);
  frames.signal.removeEventListener("abort", abort);
  if (decoded) await frames.until(onset + 1000 * seconds + PATIENCE, () => Boolean(scored()));
  over.abort();
  return decoded ? scored() : undefined;
}
