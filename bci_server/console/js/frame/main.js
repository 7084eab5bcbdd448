// Opens the screen that the address names, under the header.

import { SCREENS, SESSION_SCREENS } from "../screens/registry.js";
import { signInScreen } from "../screens/sign-in.js";
import { title } from "../words.js";
import { address, complain, drawNow, explain, page, redraw, sleep, statusOf } from "./page.js";
import { server, takeLink } from "./server.js";
import { WatchedSession } from "./session.js";
import { sessionFrame } from "./session-frame.js";
import { h } from "./view.js";

/** @import { ModelInfo, SessionInfo } from "api" */
/** @import { Draw } from "./page.js" */

const RETRY = 2000; // Milliseconds.

/** @type {SessionInfo[]} */
let sessions = [];
/** @type {WatchedSession | null} It outlives a screen, so that a session's screens share what has happened. */
let watched = null;
/** @type {Draw} */
let screen = () => null;
let leaving = new AbortController();

async function route() {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  page.problem = "";
  takeLink();
  try {
    const [running, models] = await Promise.all([server.get("/sessions"), server.get("/models")]);
    if (signal.aborted) return;
    sessions = running;
    show(choose(models, signal));
  } catch (error) {
    if (signal.aborted) return;
    if (statusOf(error) === 401) return show(signInScreen.open({ signal, models: [], argument: "" }));
    show(() => h("section.panel", h("h1", "Waiting for the server"), h("p", { role: "alert" }, explain(error))));
    await sleep(RETRY);
    if (!signal.aborted) route();
  }
}

/** @param {ModelInfo[]} models @param {AbortSignal} signal @returns {Draw} */
function choose(models, signal) {
  if (!location.hash) {
    const live = sessions.findLast(({ state }) => state === "running");
    history.replaceState(null, "", live ? address("session", live.id, "live") : address("setup"));
  }
  const [, name, argument = "", wanted] = location.hash.split("/").map(decodeURIComponent);
  const info = name === "session" ? sessions.find(({ id }) => id === argument) : undefined;
  if (watched?.id !== info?.id || watched?.info.created !== info?.created) {
    watched?.close();
    watched = info ? new WatchedSession(info, models) : null;
  }
  if (watched) return sessionFrame(watched, SESSION_SCREENS, wanted, signal);
  if (name === "session") complain("That session is gone. Whatever it recorded is under “Recordings”.");
  const found = SCREENS.find(({ id }) => id === name);
  return (found ?? SCREENS[0]).open({ signal, models, argument: found ? argument : "" });
}

/** @param {Draw} draw */
function show(draw) {
  screen = draw;
  drawNow();
  scrollTo(0, 0);
  document.querySelector("main")?.focus({ preventScroll: true });
  document.title = `${document.querySelector("h1")?.textContent} · bci-server`;
}

function switchTheme() {
  const { dataset } = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  dataset.theme = (dataset.theme || system) === "dark" ? "light" : "dark";
  localStorage.theme = dataset.theme;
  dispatchEvent(new Event("themechange"));
}

function header() {
  /** @param {string} href @param {string} text @param {boolean} current */
  const link = (href, text, current) => h("a", { href, "aria-current": current && "page" }, text);
  const listed = SCREENS.filter((each) => each.listed());
  return h(
    "header",
    { hidden: Boolean(page.stage) },
    h(
      "a.brand",
      { href: address("setup") },
      h("img", { src: "icon.svg", alt: "", width: 28, height: 28 }),
      "bci-server",
    ),
    h(
      "nav",
      { "aria-label": "Sessions" },
      listed.map(({ id, name }) => link(address(id), name, location.hash.startsWith(address(id)))),
      link(watched ? `game/?session=${watched.id}` : "game/", "Game", false),
      sessions.map((each) => link(address("session", each.id, "live"), title(each), each.id === watched?.id)),
    ),
    h("button", { onclick: switchTheme }, "Light / dark"),
  );
}

page.draw = () => [
  header(),
  h(
    "main",
    { tabindex: -1 },
    h("p.banner.problem", { role: "alert", hidden: !page.problem }, page.problem),
    h("div.screen", { key: screen, hidden: Boolean(page.stage) }, screen()),
    page.stage?.(),
  ),
  h("footer", { hidden: Boolean(page.stage) }, "Research software, not a medical device."),
];
document.documentElement.dataset.theme = localStorage.theme ?? "";
addEventListener("hashchange", route);
redraw();
route();
