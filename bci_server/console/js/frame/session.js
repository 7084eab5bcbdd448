// A session as the console follows it. The page is redrawn whenever anything here changes.

import { Link, Session } from "../../client.js";
import { go, redraw, repeat, statusOf } from "./page.js";
import { server } from "./server.js";

/** @import { ModelInfo, SessionInfo, SessionRequestOutput, StreamSummary, TaskInfo } from "api" */
/** @typedef {import("api").operations["events"]["responses"][200]["content"]["application/json"][number]} SessionEvent */
/** @typedef {{ text: string, time: number, duration?: number }} Marker */

const KEPT = 2000; // Events.
const POLL = 1000; // Milliseconds.
const REMINDER = 3000;
const OVERLOAD_SHOWN = 10_000; // The server doesn't say when an overload is over.
const UNWORN = "Nobody seems to be wearing the headset.";

/** @param {SessionEvent} event @returns {event is Extract<SessionEvent, { type: "status" }>} */
export const isOverload = (event) => event.type === "status" && event.state === "overloaded";

export class WatchedSession extends Session {
  /** @type {SessionEvent[]} Its newest events, oldest first. */
  past = [];
  /** @type {{ label: string, time: number, duration?: number }[]} The markers that name a class. */
  cues = [];
  /** @type {TaskInfo[]} Oldest first. */
  tasks = [];
  /** Whether the source is a recording, played by the server or by `bci replay`. */
  replay = false;
  /** Why nobody seems to wear the headset, or "". */
  unworn = "";
  #overload = { message: "", until: 0 };
  #origin = 0;
  #closing = new AbortController();
  #stopping = false;
  /** @type {Promise<unknown>} */
  #polls = Promise.resolve();

  /** @param {SessionInfo} info @param {ModelInfo[]} models */
  constructor(info, models) {
    super(server, info, Infinity);
    this.info = info;
    this.id = info.id;
    this.path = `/sessions/${encodeURIComponent(info.id)}`;
    const stem = info.request.model?.replace(/^.*[\\/]|\.onnx$/g, "");
    /** Its entry in /models, if it has one. */
    this.model = models.find(({ name }) => name === info.request.model) ?? models.find(({ name }) => name === stem);
    /** The participant code last typed for a recording. */
    this.participant = info.request.participant_code ?? "";
    this.listen((event) => this.#note(event), this.#closing.signal, { history: true });
    this.listen((event) => {
      if (isOverload(event)) this.#overload = { message: event.message, until: performance.now() + OVERLOAD_SHOWN };
    }, this.#closing.signal);
    this.#recogniseReplay().then(redraw, () => {}); // It stays a live source, then.
    this.ready.then(redraw);
    this.#fetchTasks().catch(() => {}); // The next poll tries again.
    repeat(POLL, this.#closing.signal, () => {
      this.poll(() => this.refresh());
      redraw(); // A lost connection is no event.
    });
  }

  /** The files that it wrote, after those of any session that it replaced. @returns {string[]} */
  get recordings() {
    const earlier = JSON.parse(sessionStorage[`before:${this.id}`] ?? "[]");
    const ofTasks = this.tasks.flatMap(({ recording }) => recording ?? []);
    return [...new Set([...earlier, ...this.info.recordings, ...ofTasks])];
  }

  /** What the server has just said of being short of CPU, or "". */
  get overload() {
    return performance.now() < this.#overload.until ? this.#overload.message : "";
  }

  get runningTask() {
    return this.over ? undefined : this.tasks.find(({ state }) => state === "running");
  }

  /**
   * Calls `listener` with each new event, or with `history` each past one too, until the signal aborts.
   * @param {(event: SessionEvent) => void} listener @param {AbortSignal} signal
   */
  listen(listener, signal, { history = false } = {}) {
    if (history) this.past.forEach(listener);
    const options = { signal, history };
    this.on("*", listener, options);
  }

  /** A time on the server's clock, in the seconds of an event's `start` and `end`. @param {number} time */
  toSeconds(time) {
    return time + this.info.request.marker_offset - this.#origin;
  }

  /** The class that a marker cues, if any. @param {string} text */
  classOf(text) {
    const label = this.info.request.labels?.[text] ?? text.split("/")[0];
    return this.info.classes.includes(label) ? label : undefined;
  }

  /** Makes a request whose failure is no news, if the server still has the session. @param {() => unknown} request */
  poll(request) {
    if (this.#stopping || ["connecting", "closed"].includes(this.state)) return;
    this.#polls = Promise.allSettled([this.#polls, request()]).then(redraw);
  }

  async refresh() {
    await super.refresh();
    await this.#fetchTasks();
    return this.info;
  }

  /**
   * A request under the session's tasks. Its answer, a task, is kept.
   * @param {"GET" | "POST"} method @param {string} path @param {unknown} [body]
   */
  async taskRequest(method, path, body) {
    /** @type {TaskInfo} */
    const task = await server.request(method, `${this.path}/tasks${path}`, body);
    this.tasks = [...this.tasks.filter(({ id }) => id !== task.id), task].sort((a, b) => a.id - b.id);
    redraw();
    return task;
  }

  async stop() {
    this.#stopping = true;
    await this.#polls; // One that came after the session's end would be refused.
    try {
      await super.stop();
    } catch (error) {
      // With 507 it has ended, but a file is not whole. The next screen would clear a banner.
      if (statusOf(error) === 507) alert(/** @type {Error} */ (error).message);
      else if (statusOf(error) !== 404) throw error;
    } finally {
      this.#stopping = false;
    }
  }

  close() {
    super.close();
    this.#closing.abort();
    redraw();
  }

  /** @param {string} text @param {{ at?: number, duration?: number }} [options] */
  mark(text, options) {
    const time = super.mark(text, options);
    if (time) this.#noteCue({ text, time, duration: options?.duration });
    return time;
  }

  /**
   * Calls `listener` with each of the monitor's messages, until the signal aborts.
   * @param {(message: MonitorMessage) => void} listener @param {AbortSignal} signal
   * @typedef {{ type: "eeg", times: number[], data: number[][], markers: Marker[] }
   *   | { type: "channels", rate: number, latency: number | null, channels: object[] }} MonitorMessage
   */
  monitor(listener, signal) {
    /** @param {MonitorMessage} message */
    const hear = (message) => {
      if (message.type === "eeg") for (const marker of message.markers) this.#noteCue(marker);
      listener(message);
    };
    const open = () => new Link(server, () => `${this.path}/monitor`, hear);
    let link = open();
    // A server that stops closes the monitor for good, though the session may return.
    this.listen((event) => {
      if (event.type === "status" && event.state === "running" && link.closed) link = open();
    }, signal);
    signal.addEventListener("abort", () => link.close());
  }

  /**
   * Has the simulated person attend to the `data-attend` of whatever has the pointer or the keyboard's focus.
   * With `waits`, they do nothing in between, instead of going back to their own script.
   * @param {AbortSignal} signal @param {boolean} waits
   */
  followPointer(signal, waits) {
    if (!this.simulated) return;
    /** @type {string | null} */
    let told = null;
    const pointedAt = () =>
      document.querySelector("[data-attend]:is(:hover, :focus-visible)")?.getAttribute("data-attend") ?? null;
    const tell = () => {
      told = pointedAt();
      this.poll(() => this.attend(told));
    };
    for (const type of ["pointerover", "focusin", "focusout"]) {
      addEventListener(type, () => pointedAt() !== told && tell(), { signal });
    }
    this.ready.then(() => repeat(REMINDER, signal, () => (waits || told || pointedAt()) && tell()));
  }

  /**
   * Moves to a session like this one, with some changes, and opens one of its screens. This session ends,
   * unless `keep` is set or another program relies on it. Says whether the user agreed to what is lost.
   * @param {Partial<SessionRequestOutput>} changes @param {string} screen
   */
  async restart(changes, screen, { keep = false } = {}) {
    const { request: old, unattended } = this.info;
    if (old.source.type === "push") {
      throw new Error("That needs a new session, which only the program that sends this one's samples can start.");
    }
    const stays = keep || unattended || Boolean(old.id || old.outlets);
    const fresh = { id: null, resume: false, outlets: null, record: false, evidence: true };
    const request = {
      ...old,
      ...fresh,
      participant_code: this.participant || null,
      profile: this.info.profile,
      ...changes,
    };
    // Only one session at a time saves a profile, so the new one goes on from this one's last save.
    const shared = Boolean(old.save_profile) && request.save_profile === old.save_profile;
    if (shared && stays) request.save_profile = null;
    const handsOver = shared && !stays;
    if (handsOver) request.profile = request.save_profile;
    if (!(keep || this.#agrees(request, stays))) return false;
    if (handsOver) await this.stop();
    /** @type {SessionInfo} */
    const { id } = await server.post("/sessions", request);
    if (!stays) sessionStorage[`before:${id}`] = JSON.stringify(this.recordings);
    if (!stays && !handsOver) await this.stop();
    go("session", id, screen);
    return true;
  }

  /** @param {SessionRequestOutput} request @param {boolean} stays */
  #agrees({ profile, model }, stays) {
    const { info } = this;
    const forgets = info.request.adapt && info.adaptation?.labels && !info.request.save_profile;
    const losses = [
      !stays && info.recording && "ends the recording",
      !stays && info.request.keyboard && !info.request.save_profile && "forgets the message and your words",
      !stays && forgets && model === info.request.model && "forgets what it has learnt",
      info.profile && !profile && `can't use the profile '${info.profile}'`,
    ].filter(Boolean);
    return !losses.length || confirm(`That needs a new session, which ${losses.join(" and ")}. Go on?`);
  }

  async #fetchTasks() {
    const before = this.tasks;
    if (!this.runningTask && (before.at(-1)?.id ?? 0) === this.info.n_tasks) return;
    const tasks = await server.get(`${this.path}/tasks`);
    if (this.tasks === before) this.tasks = tasks; // Else a newer answer came meanwhile.
    redraw();
  }

  /** @param {SessionEvent} event */
  #note(event) {
    if (event.type === "prediction") this.#origin = event.lsl_time - event.end;
    if (event.type === "adaptation") this.info.adaptation = event;
    if (event.type === "status" && event.state === "unworn") this.unworn = event.message;
    if (event.type === "status" && event.state === "worn") this.unworn = "";
    // The status may be older than the events that the server keeps.
    if ("reasons" in event) this.unworn = "unworn" in event.reasons ? this.unworn || UNWORN : "";
    if (!["evidence", "bands", "reply"].includes(event.type)) this.past.push(event);
    if (this.past.length > KEPT) this.past.splice(0, KEPT / 10);
    redraw();
  }

  /** @param {Marker} marker */
  #noteCue({ text, time, duration }) {
    const label = this.classOf(text);
    const known = this.cues.some((cue) => cue.label === label && Math.abs(cue.time - time) < 0.01);
    if (label && !known) this.cues = [...this.cues.slice(-300), { label, time, duration }];
  }

  async #recogniseReplay() {
    const { source } = this.info.request;
    this.replay = source.type === "replay";
    if (source.type !== "lsl" || this.simulated) return;
    /** @type {StreamSummary[]} */
    const streams = source.source_id ? [] : await server.get("/streams");
    const stream = streams.find(({ kind, name }) => kind === "eeg" && name === (source.name ?? name));
    this.replay = (source.source_id ?? stream?.source_id ?? "").startsWith("bci-replay-");
  }
}
