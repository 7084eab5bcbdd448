// One session's events, each exactly once, and whether they are still coming.

import { Link, request } from "./api.js";
import { Clock } from "./clock.js";
import { every } from "./dom.js";

const HISTORY = 400; // Predictions fetched on joining, to fill the charts.
const SILENCE = 4000;
const TROUBLE = {
  waiting: "No data yet.",
  stalled: "Data has stopped.",
  finished: "Finished.",
  failed: "The session failed.",
  closed: "The session has ended.",
};

export class Connection {
  clock = new Clock();
  #listeners = new Set();
  #link;
  #lastId = null;
  #unanswered = null;

  constructor(info, signal) {
    this.info = info;
    this.path = `/sessions/${encodeURIComponent(info.id)}`;
    const since = Math.max(0, info.seq - HISTORY);
    const resume = () => (this.#lastId === null ? `since=${since}` : `after=${this.#lastId}`);
    this.#link = new Link(() => `${this.path}/events?${resume()}`, signal, (m) => this.#hear(m));
    every(1000, signal, () => this.#ping());
  }

  get state() {
    if (this.#link.closed !== null) return this.#ended ? this.info.state : "closed";
    return this.#link.open ? this.info.state : "connecting";
  }

  get over() {
    return this.#link.closed !== null;
  }

  /** Why nothing on the screen is current, or "". */
  get trouble() {
    if (this.state === "running") return "";
    if (this.state === "connecting") {
      return this.#lastId === null ? "" : "No connection to the server. Trying again.";
    }
    const detail = this.over && !this.#ended ? this.#link.closed : this.info.message;
    return `${TROUBLE[this.state]} ${detail}`;
  }

  on(signal, listener) {
    this.#listeners.add(listener);
    signal.addEventListener("abort", () => this.#listeners.delete(listener));
  }

  /** Sends a marker for something drawn at this `performance.now()` time. */
  mark(text, drawn, duration = 0) {
    this.#link.send({ type: "marker", text, time: this.clock.toServer(drawn), duration });
  }

  async refresh() {
    const { classes, recording } = await request("GET", this.path);
    Object.assign(this.info, { classes, recording });
  }

  get #ended() {
    return ["finished", "failed", "closed"].includes(this.info.state);
  }

  #ping() {
    if (!this.#link.open) {
      this.#unanswered = null;
    } else if (performance.now() - (this.#unanswered ??= performance.now()) > SILENCE) {
      this.#link.redial();
    } else {
      this.#link.send(this.clock.query());
    }
  }

  #hear(message) {
    this.#unanswered = null;
    if (message.type === "reply" && this.clock.hear(message)) {
      if (!this.clock.ready) this.#ping();
      return;
    }
    this.#lastId = message.id ?? this.#lastId;
    // Events from before we joined are only history: `info` is newer than they are.
    const fresh = !(message.id <= this.info.last_id);
    if (fresh && message.type === "status") {
      const { state } = message;
      if (state === "running" || state in TROUBLE) {
        Object.assign(this.info, { state, message: message.message });
      }
      if (state === "recording") this.refresh().catch(() => {});
    }
    for (const listener of this.#listeners) listener(message, fresh);
  }
}
