// Runs a task full screen, and stamps each stimulus with the frame that draws it.

import { action, every, say } from "./dom.js";
import { startRecording } from "./recording.js";

const SLOWEST_FRAME = 34;

class Run {
  #session;
  #frame = -Infinity;
  #period = 0;

  constructor(session, signal) {
    this.#session = session;
    /** Aborts when the task stops. */
    this.signal = signal;
  }

  /** Draws in the next frame, and sends the marker with that frame's time. Returns the time. */
  async show(draw, marker, duration) {
    const frame = await new Promise(requestAnimationFrame);
    this.signal.throwIfAborted();
    this.#period = Math.min(frame - this.#frame, SLOWEST_FRAME);
    this.#frame = frame;
    draw();
    if (marker) this.#session.mark(marker, { at: frame, duration });
    return frame;
  }

  /** Returns in the frame before the one that is due, or as soon as `done` holds. */
  async until(time, done = () => false) {
    while (this.#frame + 1.5 * this.#period < time && !done()) await this.show(() => {});
  }
}

/**
 * Wires a task's form to its stage. `task.prepare()` may refuse to start, `task.play(run)` is the
 * task, and `task.finish()` tells how it went, however it ended.
 */
export function control(ui, session, signal, task) {
  let running = null;
  const stop = (why) => {
    if (!running || running.signal.aborted) return;
    running.abort();
    ui.stage.hidden = true;
    say(ui.progress, why);
  };
  signal.addEventListener("abort", () => stop(""));
  addEventListener("keydown", ({ key }) => key === "Escape" && stop("Stopped."), { signal });
  ui.stage.ondblclick = () => stop("Stopped."); // A touch screen has no Escape.
  // In full screen the browser keeps Escape for itself, and only leaves full screen.
  document.addEventListener("fullscreenchange", () => document.fullscreenElement || stop("Stopped."), { signal });
  const hidden = () => document.hidden && stop("Stopped, because the page was hidden.");
  document.addEventListener("visibilitychange", hidden, { signal });

  ui.form.onsubmit = action(async () => {
    if (running || !(await task.prepare())) return;
    running = new AbortController();
    say(ui.progress, "");
    ui.stage.hidden = false;
    ui.stage.focus();
    try {
      await ui.stage.requestFullscreen?.().catch(() => {}); // It fills the window in any case.
      if (ui.form.elements.record.checked && !session.info.recording) await startRecording(session, task.name);
      await task.play(new Run(session, running.signal));
    } finally {
      running.abort();
      running = null;
      ui.stage.hidden = true;
      task.finish();
      if (document.fullscreenElement) await document.exitFullscreen().catch(() => {}); // Escape may be leaving it too.
      ui.result.scrollIntoView({ block: "nearest" });
    }
  });

  for (const element of ui.form.closest(".task").querySelectorAll(".if-simulated")) element.hidden = !session.simulated;
  every(100, signal, () => {
    const { clock, state, replay } = session;
    if (state !== "running") stop("Stopped, because the data stopped.");
    ui.go.disabled = state !== "running" || !clock.ready || replay;
    say(ui.clock, clock.ready ? `This page's clock is within ${clock.error.toFixed(1)} ms of the server's.` : "");
  });
}

let resuming = false;

/** Moves to a session with other settings, if the user agrees, and starts the same task there. */
export async function restartWith(session, changes, view) {
  const { recording, request: { adapt }, adaptation } = session.info;
  const losses = [recording && "ends the recording", adapt && adaptation?.labels && "forgets what it has learnt"].filter(Boolean);
  if (losses.length && !confirm(`These settings need a new session, which ${losses.join(" and ")}. Go on?`)) return;
  location.hash = `#/session/${await session.replace(changes)}/${view}`;
  resuming = true;
}

/** Presses Start for the user, if they pressed it just before `restartWith`. */
export async function resume(ui, session) {
  if (!resuming) return;
  resuming = false;
  await session.ready;
  ui.form.requestSubmit();
}

export function shuffled(items) {
  const keyed = items.map((item) => [Math.random(), item]);
  return keyed.sort(([a], [b]) => a - b).map(([, item]) => item);
}

/** `length` cues, as equal in number as can be, and shuffled in blocks so that none bunches up. */
export function balanced(classes, length) {
  const block = classes.length > 2 ? classes : [...classes, ...classes];
  const cues = Array.from({ length }, (_, index) => classes[index % classes.length]);
  const blocks = Array.from({ length: Math.ceil(length / block.length) }, (_, at) =>
    cues.slice(at * block.length, (at + 1) * block.length));
  return blocks.flatMap(shuffled);
}
