// Chooses the screen from the address, and keeps the header current.

import { request } from "./api.js";
import { action, el, title } from "./dom.js";
import { showSession } from "./session.js";
import { showSetup } from "./setup.js";

const screen = document.getElementById("screen");
let leaving = new AbortController();

async function route() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const sessions = await request("GET", "/sessions");
  signal.throwIfAborted();
  if (!location.hash) {
    const live = sessions.findLast(({ state }) => state === "running");
    history.replaceState(null, "", live ? `#/session/${live.id}` : "#/setup");
  }
  const [, , id, view] = location.hash.split("/");
  const session = sessions.find((each) => each.id === id);
  const link = (href, text, current) => el("a", { href, ariaCurrent: current ? "page" : null }, text);
  document.getElementById("sessions").replaceChildren(
    link("#/setup", "New session", !session),
    ...sessions.map((each) => link(`#/session/${each.id}`, title(each), each === session)),
  );
  screen.focus({ preventScroll: true });
  if (session) return showSession(screen, session, view === "task", signal);
  await showSetup(screen, signal);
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
