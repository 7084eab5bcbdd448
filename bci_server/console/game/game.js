// Catch the stars. Each class of a model, or each switch, sends the basket to a lane of its own.

import { Client } from "../client.js";
import { FlickerBoard } from "../flicker.js";
import { keepAwake } from "../js/frame/page.js";

const FALL = 12_000; // Milliseconds, since a command takes a few seconds.
const SILENCE = 1500; // Milliseconds with no heartbeat, after which the server counts as gone.
const PATIENCE = 10_000; // Milliseconds more, in which it may come back to the same game.
const STALE = 1.5; // Seconds with no signal, after which the star waits.
const GONE = "The server has gone. Start it again to play.";

/** @import { Heartbeat, SessionInfo } from "api" */
/** @import { Session } from "../client.js" */

const query = new URLSearchParams(location.search);
const client = new Client({ heartbeat: 250 });
// The console, which links here, keeps a server's token for the tab. A link's opens only stored data.
const signedIn = JSON.parse(sessionStorage.credential ?? "null");
client.token = query.get("token") ?? (signedIn?.fromLink ? null : signedIn?.token);
const element = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
const sleep = (/** @type {number} */ ms) => new Promise((resolve) => setTimeout(resolve, ms));
const inWords = (/** @type {string} */ control) => control.replaceAll("_", " ");

/** @param {string} text */
function say(text) {
  // A screen reader repeats whatever is written here.
  if (element("news").textContent !== text) element("news").textContent = text;
}

/**
 * The classes that a session can issue as commands.
 * @param {SessionInfo | undefined} info
 */
function commandsOf(info) {
  if (info?.paradigm !== "continuous" && info?.paradigm !== "ssvep") return [];
  return info.classes.filter((label) => !info.idle.includes(label));
}

/** The session named in the address, or else the newest that has commands, or else the newest. */
async function findSession() {
  const id = query.get("session");
  if (id) return client.request("GET", `/sessions/${encodeURIComponent(id)}`, undefined);
  /** @type {SessionInfo[]} */
  const sessions = await client.request("GET", "/sessions", undefined);
  const live = sessions.filter(({ state }) => ["waiting", "running", "stalled"].includes(state));
  return live.findLast((info) => commandsOf(info).length) ?? live.at(-1);
}

/**
 * Offers whatever the server can steer with, until the player chooses.
 * @param {string} why Why the last game ended.
 */
async function choose(why) {
  let news = why;
  const [byClasses, bySwitches] = [element("by-classes"), element("by-switches")];
  const clicked = new Promise((resolve) => {
    byClasses.onclick = () => resolve("classes");
    for (const button of bySwitches.querySelectorAll("button")) button.onclick = () => resolve(button.value);
  });
  byClasses.hidden = bySwitches.hidden = true;
  if (news) say(news);
  for (;;) {
    let info;
    try {
      info = await findSession();
      const commands = commandsOf(info);
      byClasses.textContent = `Steer with ${info?.paradigm === "ssvep" ? "flickering lights" : commands.join(", ")}`;
      byClasses.hidden = !commands.length;
      bySwitches.hidden = Boolean(info) && !info.request.switches && info.request.source.type !== "lsl";
      const stuck = byClasses.hidden && bySwitches.hidden;
      say(stuck ? "This session has no commands or switches." : (news !== GONE && news) || "Choose how to steer.");
    } catch (error) {
      byClasses.hidden = bySwitches.hidden = true;
      say(explain(error));
      news = "";
    }
    const input = await Promise.race([clicked, sleep(1000)]);
    if (input) return { input, info };
  }
}

/** @param {any} error */
function explain(error) {
  return error.status === 0 ? GONE : error.message;
}

/**
 * Starts a session on the same stream if this one has no switches, and ends it afterwards.
 * @param {SessionInfo | undefined} info
 * @param {string[]} switches
 */
async function playBySwitches(info, switches) {
  if (info?.request.switches) return play(info.id, "switch", switches);
  say("Looking for the headset…");
  const source = info?.request.source ?? { type: "lsl" };
  const { id } = await client.request("POST", "/sessions", { source, switches: true });
  // Unlike `session.stop`, this request outlives the page.
  const stop = () => {
    const headers = new Headers(client.token ? { Authorization: `Bearer ${client.token}` } : {});
    return fetch(`${client.url}/api/v1/sessions/${id}`, { method: "DELETE", headers, keepalive: true }).catch(() => {});
  };
  addEventListener("pagehide", stop);
  try {
    return await play(id, "switch", switches);
  } finally {
    removeEventListener("pagehide", stop);
    await Promise.race([stop(), sleep(500)]);
  }
}

/** The lanes, the basket and the falling star. With one control, it swaps between two lanes. */
class Field {
  #basket = 0;
  #star = 0;
  #caught = 0;
  #fallen = 0;
  fall = new Animation(new KeyframeEffect(element("star"), { top: ["0%", "calc(100% - 4rem)"] }, FALL));

  /** @param {string[]} controls */
  constructor(controls) {
    this.controls = controls;
    this.lanes = Math.max(2, controls.length);
    const labels = controls.map((name) => Object.assign(document.createElement("b"), { textContent: inWords(name) }));
    element("lanes").replaceChildren(...labels);
    this.fall.onfinish = () => {
      this.#fallen += 1;
      if (this.#star === this.#basket) this.#caught += 1;
      this.#drop();
    };
    this.#drop();
    this.fall.pause();
  }

  /** The control that would catch the star, or null if the basket is there. */
  get wanted() {
    return this.#star === this.#basket ? null : (this.controls[this.#star] ?? this.controls[0]);
  }

  /** @param {string} control */
  steer(control) {
    if (!this.controls.includes(control)) return;
    this.#basket = this.controls.length === 1 ? 1 - this.#basket : this.controls.indexOf(control);
    element("basket").animate({ opacity: [0.2, 1] }, 400); // It may be in that lane already.
    this.#draw();
  }

  #drop() {
    this.#star = (this.#basket + 1 + Math.floor(Math.random() * (this.lanes - 1))) % this.lanes;
    this.#draw();
    this.fall.play();
  }

  #draw() {
    element("sky").style.setProperty("--lanes", String(this.lanes));
    element("star").style.setProperty("--lane", String(this.#star));
    element("basket").style.setProperty("--lane", String(this.#basket));
    element("score").textContent = String(this.#caught);
    element("fallen").textContent = String(this.#fallen);
  }
}

/**
 * Why the game must wait, or "".
 * @param {Heartbeat} heartbeat
 */
function obstacle({ signal_age, worn }) {
  if (signal_age > STALE) return "Waiting for signal from the headset.";
  return worn ? "" : "Put the headset on.";
}

/**
 * Resolves to why the game ended.
 * @param {string} id
 * @param {"command" | "switch"} type The events that steer.
 * @param {string[]} controls
 * @returns {Promise<string>}
 */
async function play(id, type, controls) {
  const session = /** @type {Session & { info: SessionInfo }} */ (await client.join(id));
  const field = new Field(controls);
  const { paradigm, classes, frequencies } = session.info;
  const targets = controls.map((label) => ({ label, rate: frequencies[classes.indexOf(label)] }));
  const playing = new AbortController();
  const { signal } = playing;
  let board = /** @type {FlickerBoard | null} */ (null);
  let watchdog = 0;
  try {
    element("menu").hidden = true;
    element("field").hidden = false;
    if (type === "command" && paradigm === "ssvep") board = new FlickerBoard(element("lights"), targets);
    element("lanes").style.visibility = board && controls.length <= 3 ? "hidden" : ""; // The lights say it.
    if (board && !(await board.start())) return "";
    keepAwake(signal);
    const use = controls.length === 1 ? `Swap lanes with ${inWords(controls[0])}.` : "Use the word under the star.";
    const look = "Look at the light for the star's lane. If nothing moves, look away and back.";
    const hint = `${board ? look : use} Escape stops.`;
    return await new Promise((end) => {
      const expectHeartbeat = () => {
        clearTimeout(watchdog);
        watchdog = window.setTimeout(() => {
          say(GONE);
          field.fall.pause();
          watchdog = window.setTimeout(() => end(GONE), PATIENCE);
        }, SILENCE);
      };
      expectHeartbeat();
      session.on("heartbeat", (/** @type {Heartbeat} */ heartbeat) => {
        expectHeartbeat();
        const waiting = obstacle(heartbeat);
        say(waiting || `${hint} ${board?.warning ?? ""}`);
        if (waiting) field.fall.pause();
        else if (field.fall.playState === "paused") field.fall.play();
      });
      session.on(type, (/** @type {any} */ { label, name }) => field.steer(label ?? name));
      session.on("status", (/** @type {any} */ { message, resumes }) => {
        if (resumes || session.over) end(`The session has ended. ${message}`);
      });
      board?.addEventListener("stop", () => end(""));
      addEventListener("keydown", ({ key }) => key === "Escape" && end(""), { signal });
      if (session.simulated) guide(session, field, type === "switch" ? 3000 : 500, signal);
    });
  } finally {
    playing.abort();
    clearTimeout(watchdog);
    session.close();
    board?.stop();
    field.fall.cancel();
    element("lights").replaceChildren();
    element("field").hidden = true;
    element("menu").hidden = false;
  }
}

/**
 * Only the demo's simulated person needs telling. A real one sees the star.
 * @param {Session} session
 * @param {Field} field
 * @param {number} period Milliseconds.
 * @param {AbortSignal} signal
 */
async function guide(session, field, period, signal) {
  while (!signal.aborted) {
    await session.attend(field.wanted).catch(() => {}); // The heartbeat tells if the server has gone.
    await sleep(period);
  }
}

let news = "";
for (;;) {
  const { input, info } = await choose(news);
  try {
    if (input === "classes") news = await play(info.id, "command", commandsOf(info));
    else news = await playBySwitches(info, input.split(" "));
  } catch (error) {
    news = explain(error);
  }
}
