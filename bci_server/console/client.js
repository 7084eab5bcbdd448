// bci-server's client for web pages: sessions, their events, and the server's clock.
// It is one file with no imports, and docs/javascript.md is its manual.

const RETRY = 1000; // Milliseconds, as are all times on the page's side.
const PING = 1000;
const SILENCE = 4000;
const LIVE = ["waiting", "running", "stalled"];
const ENDED = ["finished", "failed", "closed"];

/** A refusal. `status` is the HTTP status, or 0 if no answer came. */
export class ServerError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export class Client {
  /** `url` is the server's address: by default, wherever this module came from. */
  constructor({ url = new URL(".", import.meta.url), token, timeout = 5000, heartbeat = 0 } = {}) {
    this.url = String(url).replace(/\/$/, "");
    this.token = token;
    this.timeout = timeout;
    this.heartbeat = heartbeat;
  }

  /** Starts a session. `source` is an LSL stream's name, a source object, or unset for the only stream. */
  async start(model, source, settings = {}) {
    const described = source?.type ? source : { type: "lsl", name: source };
    return new Session(this, await this.request("POST", "/sessions", { model, source: described, ...settings }));
  }

  /** Joins a session: by default, the newest that hasn't ended. `history` is a number of past predictions. */
  async join(id, { history = 0 } = {}) {
    const info = id
      ? await this.request("GET", `/sessions/${encodeURIComponent(id)}`)
      : (await this.request("GET", "/sessions")).findLast(({ state }) => LIVE.includes(state));
    if (!info) throw new ServerError("No session is running. Start one in the console, or run bci demo.", 404);
    return new Session(this, info, history);
  }

  /** Any route under /api/v1. Resolves to its JSON. */
  async request(method, path, body) {
    const response = await this.fetch(method, path, body);
    return response.status === 204 ? null : response.json();
  }

  /** The same, but resolves to the Response, for a route that answers with a file. */
  async fetch(method, path, body) {
    // A call may rightly take minutes, so the server is asked meanwhile whether it is there.
    const frozen = new AbortController();
    const check = () => fetch(`${this.url}/healthz`, { signal: AbortSignal.timeout(this.timeout) });
    const watchdog = setInterval(() => check().catch(({ name }) => name === "TimeoutError" && frozen.abort()), this.timeout / 2);
    const response = await fetch(`${this.url}/api/v1${path}`, {
      method,
      headers: { "Content-Type": "application/json", ...(this.token && { Authorization: `Bearer ${this.token}` }) },
      body: body && JSON.stringify(body),
      signal: frozen.signal,
    }).then(whole).catch(() => {
      throw new ServerError(`The server at ${this.url} doesn't answer. Check that it is still running.`, 0);
    }).finally(() => clearInterval(watchdog));
    if (response.ok) return response;
    const refusal = await response.json().catch(() => null);
    throw new ServerError(refusal?.detail ?? `The server answered ${response.status}.`, response.status);
  }
}

/** Waits for the body too, since a server can freeze in the middle of it. */
const whole = async (response) => (response.status === 204 ? response : new Response(await response.blob(), response));

/** One session's events, each exactly once, through any number of lost connections. */
export class Session {
  clock = new Clock();
  /** Resolves when the clock is known well enough to stamp a stimulus. */
  ready;
  #becomeReady;
  #listeners = new Set();
  #link;
  #lastId;
  #joinedAt;
  #timer;
  #unanswered = null;
  #asked = new Map();
  #nAsked = 0;

  constructor(client, info, history = 0) {
    Object.assign(this, { client, info, id: info.id, path: `/sessions/${encodeURIComponent(info.id)}` });
    this.ready = new Promise((resolve) => (this.#becomeReady = resolve));
    this.#joinedAt = info.last_id;
    this.#lastId = history ? null : info.last_id;
    const since = Math.max(0, info.seq - history);
    const resume = () => (this.#lastId === null ? `since=${since}` : `after=${this.#lastId}`);
    const beats = client.heartbeat ? `&heartbeat=${client.heartbeat / 1000}` : "";
    this.#link = new Link(client, () => `${this.path}/events?${resume()}${beats}`, (message) => this.#hear(message));
    this.#link.onopen = () => this.#ping();
    this.#timer = setInterval(() => this.#ping(), PING);
  }

  /** The server's word for the session, or "connecting" while the server is out of reach. */
  get state() {
    if (ENDED.includes(this.info.state)) return this.info.state;
    if (this.#link.closed) return "closed";
    return this.#link.open ? this.info.state : "connecting";
  }

  get over() {
    return ENDED.includes(this.state);
  }

  /** Whether the source is the demo's simulated person, who can be told where to look. */
  get simulated() {
    return /^Simulated person\b/.test(this.info.request.source.name ?? "");
  }

  /**
   * Calls `listener(event)` for each event of a type, or of every type for "*". Events from before
   * joining come only with `history`. Returns a function that stops the calls, as `signal` does.
   */
  on(type, listener, { signal, history = false } = {}) {
    const entry = { type, listener, history };
    const off = () => this.#listeners.delete(entry);
    if (!signal?.aborted) this.#listeners.add(entry);
    signal?.addEventListener("abort", off);
    return off;
  }

  /**
   * Sends a marker for what was drawn at `at`, a `performance.now()` or animation frame time.
   * `duration` is in seconds. Returns the time on the server's clock, or undefined before `ready`.
   */
  mark(text, { at = performance.now(), duration = 0 } = {}) {
    if (!this.#link.open) throw new ServerError(`Marker '${text}' was not sent: the session is ${this.state}.`, 0);
    const time = this.clock.ready ? this.clock.toServer(at) : undefined;
    this.#link.send({ type: "marker", text, time, duration });
    return time;
  }

  /** Opens a trial now, and resolves to its decision. Takes `among`, `within` and `truth`. */
  decide(trial = {}) {
    return this.client.request("POST", `${this.path}/decide`, trial);
  }

  /** Resolves to the keyboard's next prompt. Pass its `marker` to `mark` as it is drawn. */
  prompt() {
    return this.#ask({ type: "prompt" });
  }

  /** Presses one of the keyboard's keys, and resolves to the keyboard's state. */
  press(key) {
    return this.#ask({ type: "key", key });
  }

  /**
   * Has the demo's simulated person attend to a class, a speller's symbol, or nothing (null), for
   * the next ten seconds. With a real person it does nothing.
   */
  async attend(target) {
    if (this.simulated) await this.client.request("PUT", "/simulator/attention", { session: this.id, target });
  }

  /** Reads `info` again. */
  async refresh() {
    const { state, message, ...rest } = await this.client.request("GET", this.path);
    return Object.assign(this.info, rest); // Events keep the state, and may be newer than this answer.
  }

  /** Ends the session on the server. */
  async stop() {
    await this.client.request("DELETE", this.path).catch((error) => {
      if (error.status === 507) this.close(); // It has ended, but a file is not whole.
      throw error;
    });
    this.close();
  }

  /** Stops listening, and leaves the session running. */
  close() {
    clearInterval(this.#timer);
    this.#link.close();
  }

  /** Over the WebSocket, so that it keeps its order with the markers. */
  async #ask(message) {
    if (!this.#link.open) throw new ServerError(`The ${message.type} was not sent: the session is ${this.state}.`, 0);
    const ref = `ask:${++this.#nAsked}`;
    const reply = await new Promise((resolve) => {
      this.#asked.set(ref, resolve);
      setTimeout(resolve, SILENCE, { status: 0, detail: "The server doesn't answer." });
      this.#link.send({ ...message, ref });
    });
    this.#asked.delete(ref);
    if (reply.status !== 200) throw new ServerError(reply.detail, reply.status);
    return reply;
  }

  #ping() {
    if (this.#link.closed) return this.close();
    if (!this.#link.open) {
      this.#unanswered = null;
    } else if (performance.now() - (this.#unanswered ??= performance.now()) > SILENCE) {
      this.#unanswered = null;
      this.#link.redial();
    } else {
      this.#link.send(this.clock.query());
    }
  }

  #hear(message) {
    this.#unanswered = null;
    if (message.type === "reply" && this.clock.hear(message)) {
      return this.clock.ready ? this.#becomeReady() : this.#ping();
    }
    if (String(message.ref).startsWith("ask:")) return this.#asked.get(message.ref)?.(message);
    this.#lastId = message.id ?? this.#lastId;
    const beat = message.type === "heartbeat";
    const past = !beat && message.id <= this.#joinedAt;
    if (!past && message.type === "status") this.#follow(message);
    for (const { type, listener, history } of this.#listeners) {
      if (((type === "*" && !beat) || type === message.type) && (history || !past)) listener(message);
    }
  }

  #follow({ state, message, resumes }) {
    if (state === "moved") this.clock = new Clock(); // Another server took over, with its own clock.
    if (resumes) {
      // The server is restarting, and may count this session's events from 1 again.
      this.#lastId = this.#joinedAt = 0;
      this.clock = new Clock();
      Object.assign(this.info, { state: "waiting", message });
      this.#link.redial(RETRY);
    } else if ([...LIVE, ...ENDED].includes(state)) {
      Object.assign(this.info, { state, message });
    }
  }
}

/** Relates this page's clock to the server's, from the quickest of the last 30 round trips. */
class Clock {
  #trips = [];

  query() {
    return { type: "clock", ref: `clock:${performance.now()}` };
  }

  /** Takes the server's reply, and says whether it answered a clock query. */
  hear({ ref, time }) {
    if (!String(ref).startsWith("clock:")) return false;
    const sent = Number(ref.slice("clock:".length));
    const received = performance.now();
    const trip = { error: (received - sent) / 2, offset: time - (sent + received) / 2000 };
    this.#trips = [...this.#trips, trip].slice(-30);
    return true;
  }

  get ready() {
    return this.#trips.length >= 5;
  }

  /** The most, in milliseconds, by which the two clocks can disagree. */
  get error() {
    return this.#best.error;
  }

  /** A `performance.now()` time, in seconds on the server's LSL clock. */
  toServer(ms) {
    return ms / 1000 + this.#best.offset;
  }

  get #best() {
    return this.#trips.reduce((best, trip) => (trip.error < best.error ? trip : best));
  }
}

/** A WebSocket that reconnects until either side closes it for good. */
export class Link {
  closed = false;
  onopen = null;
  #socket;
  #dial;

  /** `path` is a function, so that each attempt can resume where the last one stopped. */
  constructor(client, path, onMessage) {
    this.#dial = () => {
      if (this.closed) return;
      const url = new URL(`${client.url.replace(/^http/, "ws")}/api/v1${path()}`);
      if (client.token) url.searchParams.set("token", client.token);
      this.#socket = new WebSocket(url);
      this.#socket.onopen = () => this.onopen?.();
      this.#socket.onmessage = ({ data }) => onMessage(JSON.parse(data));
      this.#socket.onclose = ({ code }) => {
        if (code === 1000 || code === 4404) this.closed = true;
        else setTimeout(this.#dial, RETRY);
      };
    };
    this.#dial();
  }

  get open() {
    return this.#socket.readyState === WebSocket.OPEN;
  }

  send(message) {
    if (this.open) this.#socket.send(JSON.stringify(message));
  }

  /** For a connection that looks open but has gone quiet. */
  redial(delay = 0) {
    this.#hangUp();
    setTimeout(this.#dial, delay);
  }

  close() {
    this.closed = true;
    this.#hangUp();
  }

  #hangUp() {
    const socket = this.#socket;
    socket.onmessage = socket.onclose = null;
    // Closing a socket that is still connecting logs an error.
    if (socket.readyState === WebSocket.CONNECTING) socket.onopen = () => socket.close();
    else socket.close();
  }
}
