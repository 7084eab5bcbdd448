// The keyboard as the server has it, and its keys on the screen.

import { classColour } from "../dom.js";
import { redraw, repeat } from "../frame/page.js";
import { server } from "../frame/server.js";
import { h } from "../frame/view.js";

/** @import { KeyboardState, Prompt, SessionInfo } from "api" */
/** @import { WatchedSession } from "../frame/session.js" */
/** @import { Props } from "../frame/view.js" */

const RETRY = 250; // Milliseconds.
const SHAPES = [..."●▲■◆★✚▼✖"];
/** @type {Record<string, string>} */
const ARROWS = { left: "◀", right: "▶" };

/** Its `state` is null until the server has said. @param {WatchedSession} session @param {AbortSignal} signal */
export function followKeyboard(session, signal) {
  /** @type {{ state: KeyboardState | null }} */
  const keyboard = { state: null };
  let changes = 0;
  let fetched = -1;
  session.listen((event) => {
    if (event.type === "text" && keyboard.state) {
      const { text, suggestions, phrases, asleep } = event;
      Object.assign(keyboard.state, { text, suggestions, phrases, asleep });
    }
    // A restart, or a profile that is loaded, changes the text with no key.
    if (["text", "status", "adaptation"].includes(event.type)) changes += 1;
  }, signal);
  repeat(RETRY, signal, async () => {
    const asked = changes;
    if (asked === fetched || session.over || session.state === "connecting") return;
    const state = await server.get(`${session.path}/keyboard`).catch(() => null); // It has had no signal yet.
    if (!state || asked !== changes) return;
    [keyboard.state, fetched] = [state, asked];
    redraw();
  });
  return keyboard;
}

/** The classes that answer a prompt, each with a sign that tells it apart without its colour. @param {SessionInfo} info */
export function answersOf({ classes, idle, paradigm }) {
  if (!paradigm || paradigm === "p300") return [];
  const active = classes.filter((name) => !idle?.includes(name));
  const names = active.length > 1 ? active : classes;
  return names.map((name, at) => ({
    name,
    sign: ARROWS[name] ?? SHAPES[at % SHAPES.length],
    colour: classColour(names, name),
  }));
}

/** @param {string} key @param {KeyboardState} state */
function labelOf(key, { suggestions, phrases }) {
  const [, kind, number] = key.match(/^(suggestion|phrase)(\d)$/) ?? [];
  if (kind) return (kind === "phrase" ? phrases : suggestions)[Number(number) - 1] ?? "";
  return key.length > 1 ? key[0].toUpperCase() + key.slice(1) : key;
}

/**
 * @param {KeyboardState} state @param {Prompt["keys"]} shown
 * @param {ReturnType<typeof answersOf>} answers @param {(key: string) => Props} propsOf
 */
export function keysView(state, shown, answers, propsOf) {
  /** @param {string} key */
  function button(key) {
    const label = labelOf(key, state);
    const way = Object.keys(shown).find((name) => shown[name].includes(key));
    const answer = answers.find(({ name }) => name === way);
    const props = {
      class: `${way ? "lit" : ""} ${key.length > 1 ? "word" : ""}`,
      style: answer && `--lit: ${answer.colour}`,
      "data-key": key,
      "data-sign": answer?.sign,
      "aria-label": label || "Empty",
      disabled: !label,
    };
    return h("button", { ...props, ...propsOf(key) }, h("span", label));
  }
  return h(
    "div.keys",
    { role: "group", "aria-label": "Keys", class: state.asleep && "asleep" },
    state.layout.map((row) => h("div", row.map(button))),
  );
}
