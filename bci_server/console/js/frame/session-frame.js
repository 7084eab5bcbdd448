// The frame around a session's screens: its steps, its state, its troubles, and how it ends.

import { recorder } from "../parts/recorder.js";
import { keepSummary } from "../screens/summary.js";
import { withLabels } from "../words.js";
import { action, address, complain, go, statusOf } from "./page.js";
import { server } from "./server.js";
import { h } from "./view.js";

/** @import { SessionScreen } from "../screens/registry.js" */
/** @import { WatchedSession } from "./session.js" */

/** @type {Record<string, { tone: string, news?: string }>} */
const STATES = {
  running: { tone: "good" },
  connecting: { tone: "degraded", news: "No connection to the server. Trying again." },
  waiting: { tone: "degraded", news: "No data yet." },
  stalled: { tone: "bad", news: "Data has stopped." },
  failed: { tone: "bad", news: "The session failed." },
  finished: { tone: "calm", news: "The replay has finished." },
  closed: { tone: "calm", news: "The session has ended." },
};
const FIRST_CONNECTION = 3000; // Milliseconds. Every page starts out connecting, which is no news.

/** Why no signal comes, with the server's cause, or "". @param {WatchedSession} session */
function stoppage({ state, replay, info }) {
  const cause = ["waiting", "stalled", "failed"].includes(state) ? withLabels(info.message) : "";
  const news = replay && state === "stalled" ? "The replay has finished, or was stopped." : STATES[state]?.news;
  return news ? `${news} ${cause}`.trim() : "";
}

/** What a person who can't see the frame, such as during a task, must be told. @param {WatchedSession} session */
export function troubles({ info, tasks, state, unworn, overload }) {
  const errors = new Set([info.recording_error, tasks.at(-1)?.recording_error]);
  return [...errors, state === "running" && unworn, overload].flatMap((text) => (text ? withLabels(text) : []));
}

/**
 * @param {WatchedSession} session @param {SessionScreen[]} screens
 * @param {string | undefined} wanted @param {AbortSignal} signal
 */
export function sessionFrame(session, screens, wanted, signal) {
  const { info } = session;
  const suitable = screens.filter(({ suits }) => suits?.(session) ?? true);
  const screen = suitable.find(({ id }) => id === wanted) ?? suitable.find(({ id }) => id === "live") ?? suitable[0];
  const opened = performance.now();
  const record = recorder(session);
  const body = screen.open({ session, signal });

  const end = action(async () => {
    const { adapt, keyboard, save_profile } = info.request;
    const learnt = adapt && info.adaptation?.labels && "What it has learnt is";
    const loss = keyboard ? "The message and your words are" : learnt;
    const question = `End this session?${loss && !save_profile ? ` ${loss} lost unless you saved a profile.` : ""}`;
    if (!session.over && !confirm(question)) return;
    let totals = null;
    try {
      if (session.state !== "closed") {
        await session.refresh();
        if (session.runningTask) await session.taskRequest("POST", `/${session.runningTask.id}/stop`);
        totals = await server.get(`${session.path}/totals`);
        await session.stop();
      }
    } catch (error) {
      if (statusOf(error) !== 404) throw error; // The server has restarted without it.
    }
    keepSummary(session, totals);
    go("report");
  });

  /** @param {{ detail?: string }} reply */
  const refused = ({ detail }) => detail && complain(detail);
  const options = { signal, history: false };
  session.on("reply", refused, options);
  session.followPointer(signal, Boolean(screen.needsPerson));

  /** @param {SessionScreen} each */
  function step({ id, name, needsPerson }) {
    const hidden = Boolean(needsPerson && id !== screen.id && session.replay);
    return h(
      "a",
      { href: address("session", session.id, id), "aria-current": id === screen.id && "page", hidden },
      name,
    );
  }

  return () => {
    const { state, over, replay, runningTask } = session;
    const tone = replay && state === "stalled" ? "calm" : STATES[state]?.tone;
    const early = state === "connecting" && !session.clock.ready && performance.now() < opened + FIRST_CONNECTION;
    const stopped = early ? "" : stoppage(session);
    const elsewhere = suitable.find(({ id }) => id === runningTask?.kind && id !== screen.id);
    return [
      h("h1.unseen", `${screen.name}: session ${session.id}`),
      h(
        "div.heading",
        h("nav.steps", { "aria-label": "Steps" }, suitable.map(step)),
        h(
          "div.actions",
          session.simulated && h("span.badge", "simulated"),
          h(
            "span.identity",
            h("span", "Session ", h("code", session.id)),
            info.profile && h("span", "Profile ", h("code", info.profile)),
          ),
          h("span.state", { role: "status", "data-tone": tone }, state),
          record(),
          h("button", { class: over && "primary", onclick: end }, over ? "Show report" : "End session"),
        ),
      ),
      h(
        "div.banners",
        { role: "alert" },
        stopped && h("p.banner", { "data-tone": tone }, stopped),
        troubles(session).map((text) => h("p.banner", { "data-tone": "bad" }, text)),
        elsewhere && h("p.banner", { "data-tone": "calm" }, "A task is under way: see ", step(elsewhere), "."),
      ),
      h("div", { "data-stale": Boolean(stopped) && state !== "finished" }, body()),
    ];
  };
}
