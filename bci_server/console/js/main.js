// Chooses the screen from the address, and keeps the header current.

import { action, el } from "./dom.js";
import { showReport } from "./report.js";
import { server, takeLink } from "./server.js";
import { showSession } from "./session.js";
import { showSetup } from "./setup.js";
import { Watched } from "./watch.js";
import { title } from "./words.js";

const screen = document.getElementById("screen");
let leaving = new AbortController();
let watched = null; // It outlives a screen, so that a session's screens share what has happened.

async function route() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  if (takeLink(location.hash)) history.replaceState(null, "", location.pathname); // Out of sight, and of bookmarks.
  const [sessions, models] = await Promise.all([server.request("GET", "/sessions"), server.request("GET", "/models")]);
  signal.throwIfAborted();
  if (!location.hash) {
    const live = sessions.findLast(({ state }) => state === "running");
    history.replaceState(null, "", live ? `#/session/${live.id}/live` : "#/setup");
  }
  const [, page, id, view] = location.hash.split("/");
  const info = sessions.find((each) => each.id === id);
  const link = (href, text, current) => el("a", { href, ariaCurrent: current ? "page" : null }, text);
  document.getElementById("sessions").replaceChildren(
    link("#/setup", "New session", page === "setup"),
    ...sessions.map((each) => link(`#/session/${each.id}/live`, title(each), each === info)),
  );
  screen.focus({ preventScroll: true });
  if (watched?.id !== info?.id) {
    watched?.close();
    watched = info ? new Watched(info, models) : null;
  }
  if (watched) return showSession(screen, watched, view, signal);
  if (page === "report" && sessionStorage.report) return showReport(screen, signal);
  await showSetup(screen, models, signal);
  if (id) throw new Error("That session is gone. Start a new one.");
}

const root = document.documentElement;
root.dataset.theme = localStorage.theme ?? "";
document.getElementById("theme").onclick = () => {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  localStorage.theme = root.dataset.theme = (root.dataset.theme || system) === "dark" ? "light" : "dark";
};

addEventListener("hashchange", action(route));
action(route)();
