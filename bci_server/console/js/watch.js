// A session as the console follows it: with its past, its cues and its monitor.

import { Link, Session } from "../client.js";
import { every } from "./dom.js";
import { server } from "./server.js";

const KEPT = 20_000; // Events.
const REMINDER = 3000; // Milliseconds.

export class Watched extends Session {
  /** The session's events so far, oldest first. */
  past = [];
  /** The markers seen that name a class: `{label, time, duration}`, on the server's clock. */
  cues = [];
  /** Whether the source is a recording, played by the server or by `bci replay`. */
  replay = false;
  /** The entry in /models, if it has one. */
  model;
  /** The participant code last typed for a recording. */
  participant;
  #origin;
  #stopping = false;
  #polls = Promise.resolve();

  constructor(info, models) {
    super(server, info, Infinity);
    const stem = (info.request.model ?? "").split(/[\\/]/).at(-1).replace(/\.onnx$/, "");
    this.model = models.find(({ name }) => name === info.request.model) ?? models.find(({ name }) => name === stem);
    this.on("*", (event) => this.#note(event), { history: true });
    this.#recogniseReplay().catch(() => {}); // It stays a live source, then.
  }

  /** The files that it wrote, after those of any session that it replaced. */
  get recordings() {
    return [...JSON.parse(sessionStorage[`before:${this.id}`] ?? "[]"), ...this.info.recordings];
  }

  /** A time on the server's clock, in the seconds of a prediction's `start` and `end`. */
  toSeconds(time) {
    return time + (this.info.request.marker_offset ?? 0) - this.#origin;
  }

  /** Makes a request whose failure is no news, if the server still has the session. Says whether it did. */
  poll(request) {
    if (this.#stopping || ["connecting", "closed"].includes(this.state)) return false;
    this.#polls = Promise.allSettled([this.#polls, request()]).then(() => {});
    return true;
  }

  async stop() {
    this.#stopping = true;
    await this.#polls; // One that came after the session's end would be refused.
    await super.stop().finally(() => (this.#stopping = false));
  }

  mark(text, options) {
    const time = super.mark(text, options);
    this.#noteCue({ text, time, duration: options?.duration });
    return time;
  }

  /** Calls `listener` with each of the monitor's messages, until the signal aborts. */
  monitor(signal, listener) {
    const open = () => new Link(server, () => `${this.path}/monitor`, (message) => {
      message.markers?.forEach((marker) => this.#noteCue(marker));
      listener(message);
    });
    let link = open();
    // A server that stops closes the monitor for good, though the session may return.
    this.on("status", ({ state }) => state === "running" && link.closed && (link = open()), { signal });
    signal.addEventListener("abort", () => link.close());
  }

  /**
   * Has the simulated person attend to the `data-attend` of whatever the pointer rests on. With
   * `waits`, they do nothing in between, instead of going back to their own script.
   */
  followPointer(signal, { waits }) {
    let told = { target: null, time: -Infinity };
    every(100, signal, () => {
      const target = document.querySelector("[data-attend]:hover")?.dataset.attend ?? null;
      const remind = (waits || target) && performance.now() > told.time + REMINDER;
      if (target === told.target && !remind) return;
      if (this.poll(() => this.attend(target))) told = { target, time: performance.now() };
    });
  }

  /** Starts a session like this one, with some changes, in its place. Resolves to its id. */
  async replace(changes) {
    if (this.info.unattended || this.info.request.id || this.info.request.source.type === "push") {
      throw new Error("That needs a new session, and the console can't replace this one, which another program relies on.");
    }
    const participant_code = this.participant || this.info.request.participant_code;
    const request = { ...this.info.request, participant_code, record: false, evidence: true, ...changes };
    // Only one session at a time saves a profile, so the new one goes on from this one's last save.
    const handsOver = Boolean(request.save_profile);
    if (handsOver) {
      await this.stop();
      request.profile = request.save_profile;
    }
    const { id } = await server.request("POST", "/sessions", request);
    sessionStorage[`before:${id}`] = JSON.stringify(this.recordings);
    if (!handsOver) await this.stop();
    return id;
  }

  #note(event) {
    if (event.type === "prediction") this.#origin = event.lsl_time - event.end;
    if (!["evidence", "bands", "reply"].includes(event.type)) this.past.push(event);
    if (this.past.length > KEPT) this.past.splice(0, KEPT / 10);
  }

  #noteCue({ text, time, duration }) {
    const { labels } = this.info.request;
    const label = labels[text] ?? text.split("/")[0];
    const known = this.cues.some((cue) => cue.label === label && Math.abs(cue.time - time) < 0.01);
    if (this.info.classes.includes(label) && !known) this.cues = [...this.cues.slice(-300), { label, time, duration }];
  }

  async #recogniseReplay() {
    const { type, name, source_id } = this.info.request.source;
    this.replay = type === "replay";
    if (type !== "lsl" || this.simulated) return;
    const streams = source_id ? [] : await server.request("GET", "/streams");
    const stream = streams.find((each) => each.kind === "eeg" && each.name === (name ?? each.name));
    this.replay = (source_id ?? stream?.source_id ?? "").startsWith("bci-replay-");
  }
}
