// Shows the keyboard's prompts, one after another. The server chooses them, and decides what they type.

import { redraw, statusOf } from "../frame/page.js";
import { Frames } from "../frame/stage.js";

/** @import { KeyboardState, Prompt } from "api" */
/** @import { FlickerBoard } from "../../flicker.js" */
/** @import { WatchedSession } from "../frame/session.js" */

const READ = 2000; // Milliseconds, as are all times here. To read the text, and find the next key.
const FLASH = 100;
const GAP = 150; // Dark between slow prompts, so that a key that is in both is seen to light again.
const PATIENCE = 1000; // For a decision that is late.

export class Prompter {
  /** @type {Prompt["keys"]} What is on the screen. */
  shown = {};
  #session;
  #board;
  #round = new AbortController();

  /** @param {WatchedSession} session @param {FlickerBoard | null} board */
  constructor(session, board) {
    this.#session = session;
    this.#board = board;
  }

  get #ready() {
    return this.#session.state === "running" && this.#session.clock.ready && !document.hidden;
  }

  /**
   * Goes on until the signal aborts. Each key, and each loss of the signal or the server, begins a new round.
   * @param {() => KeyboardState["input"] | undefined} input @param {AbortSignal} signal
   */
  async run(input, signal) {
    this.#session.listen(({ type }) => (type === "text" || !this.#ready) && this.#round.abort(), signal);
    document.addEventListener("visibilitychange", () => this.#round.abort(), { signal });
    while (!signal.aborted) {
      this.#round = new AbortController();
      const frames = new Frames(this.#session, AbortSignal.any([signal, this.#round.signal]));
      try {
        await frames.until(Infinity, () => this.#ready && Boolean(input()));
        await Promise.all([this.#board?.start({ confirmed: true }), frames.until(performance.now() + READ)]);
        await (input() === "flash" ? this.#flash(frames) : this.#hold(frames));
      } catch (error) {
        // A refusal, or no answer, passes when the signal or the server returns.
        if (!frames.signal.aborted && statusOf(error) === undefined) throw error;
      } finally {
        this.#round.abort();
        this.shown = {};
        if (signal.aborted || !this.#ready) this.#board?.stop();
        redraw();
      }
    }
  }

  /** Each flash is asked for during the one before, to keep their pace even. @param {Frames} frames */
  async #flash(frames) {
    /** @type {Prompt} */
    let prompt = await this.#session.prompt();
    while (true) {
      const onset = await this.#show(frames, prompt);
      [prompt] = await Promise.all([
        this.#session.prompt(),
        this.#darken(frames, onset + FLASH, onset + 1000 * prompt.seconds),
      ]);
    }
  }

  /** A switch's prompt stays for its time, and a model's until its decision. @param {Frames} frames */
  async #hold(frames) {
    const waits = this.#session.info.request.model ? PATIENCE : -GAP;
    let decided = false;
    this.#session.listen(({ type }) => {
      decided ||= type === "decision";
    }, frames.signal);
    /** @type {Prompt} */
    let prompt = await this.#session.prompt();
    while (true) {
      const onset = await this.#show(frames, prompt);
      decided = false;
      await frames.until(onset + 1000 * prompt.seconds + waits, () => decided);
      [prompt] = await Promise.all([this.#session.prompt(), this.#darken(frames, 0, performance.now() + GAP)]);
    }
  }

  /** @param {Frames} frames @param {Prompt} prompt */
  #show(frames, { keys, marker }) {
    return frames.show(() => Object.assign(this, { shown: keys }), marker);
  }

  /** @param {Frames} frames @param {number} from @param {number} to */
  async #darken(frames, from, to) {
    await frames.until(from);
    await this.#show(frames, { keys: {}, marker: "", seconds: 0 });
    await frames.until(to);
  }
}
