// Runs a task: starts and stops it, and stamps each stimulus with the frame that draws it.

import { action, every, say } from "./dom.js";

const SLOWEST_FRAME = 34;

class Run {
  #connection;
  #signal;
  #frame = -Infinity;
  #period = 0;

  constructor(connection, signal) {
    this.#connection = connection;
    this.#signal = signal;
  }

  /** Draws in the next frame, and sends the marker with that frame's time. Returns the time. */
  show(draw, marker, duration) {
    return new Promise((resolve, reject) =>
      requestAnimationFrame((frame) => {
        if (this.#signal.aborted) return reject(this.#signal.reason);
        this.#period = Math.min(frame - this.#frame, SLOWEST_FRAME);
        this.#frame = frame;
        draw();
        if (marker) this.#connection.mark(marker, frame, duration);
        resolve(frame);
      }),
    );
  }

  /** Returns in the frame before the one that is due, or as soon as `done` holds. */
  async until(time, done = () => false) {
    while (this.#frame + 1.5 * this.#period < time && !done()) await this.show(() => {});
  }
}

/** Wires a task's Start button. `task.play(run)` is stopped by Escape, or when the data stops. */
export function control(ui, connection, signal, task) {
  let running = null;
  const stop = (why) => {
    if (!running || running.signal.aborted) return;
    running.abort();
    say(ui.progress, why);
  };
  signal.addEventListener("abort", () => stop(""));
  addEventListener("keydown", ({ key }) => key === "Escape" && stop("Stopped."), { signal });
  const hidden = () => document.hidden && stop("Stopped, because the page was hidden.");
  document.addEventListener("visibilitychange", hidden, { signal });

  ui.form.onsubmit = action(async () => {
    if (running) return stop("Stopped.");
    if ((await task.prepare?.()) === false) return;
    running = new AbortController();
    try {
      await task.play(new Run(connection, running.signal));
    } finally {
      running = null;
      task.clear();
    }
  });

  every(100, signal, () => {
    const { clock, state } = connection;
    if (state !== "running") stop("Stopped, because the data stopped.");
    ui.go.disabled = state !== "running" || !clock.ready;
    say(ui.go, running ? "Stop" : "Start");
    say(ui.clock, clock.ready ? `This page's clock is within ${clock.error.toFixed(1)} ms of the server's.` : "");
  });
}

export function shuffled(items) {
  const keyed = items.map((item) => [Math.random(), item]);
  return keyed.sort(([a], [b]) => a - b).map(([, item]) => item);
}
