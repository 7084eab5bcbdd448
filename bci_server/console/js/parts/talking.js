// The stage on which a person talks: their message, the keys, and what was last said.

import { FlickerBoard } from "../../flicker.js";
import { explain, redraw, repeat } from "../frame/page.js";
import { openStage } from "../frame/stage.js";
import { build, h } from "../frame/view.js";
import { answersOf, keysView } from "./keyboard.js";
import { Prompter } from "./prompts.js";
import { Voice } from "./voice.js";

/** @import { KeyboardState } from "api" */
/** @import { WatchedSession } from "../frame/session.js" */
/** @typedef {"model" | "flashes" | "gesture" | "button" | "pointer"} Way How keys are chosen. */

const HELP = "I need help";
const ALARM_PERIOD = 1500; // Milliseconds.
const LONGEST_LOSS = 20_000; // Milliseconds. A headset or a server restarts in less.
/** @type {Record<string, string>} */
const TO_WAKE = {
  model: "attend to Wake, or press your switch",
  gesture: "blink long, or clench",
  button: "press your switch",
  pointer: "press Wake",
};

/** Resolves to what to tell the user. @param {string} text */
export async function copy(text) {
  try {
    await navigator.clipboard.writeText(text);
    return "Copied.";
  } catch {
    return "The browser won't let this page copy. Select the text, and copy it yourself.";
  }
}

/** @param {WatchedSession} session @param {ReturnType<typeof answersOf>} answers @param {HTMLElement} host */
function flickerBoard({ info, model }, answers, host) {
  const rates = info.request.frequencies ?? model?.frequencies ?? [];
  const targets = answers.map(({ sign, colour }, at) => ({ label: sign, colour, rate: rates[at] }));
  const board = new FlickerBoard(host, targets);
  board.addEventListener("warning", redraw);
  return board;
}

/**
 * Only `stop` is meant to end it: it waits out a stall, a hidden page and a lost server.
 * @param {WatchedSession} session @param {{ state: KeyboardState | null }} keyboard
 * @param {{ way: Way, voice: string, fullScreen: boolean }} choices @param {AbortSignal} signal @param {() => void} stop
 */
export async function talk(session, keyboard, { way, voice: voiceName, fullScreen }, signal, stop) {
  const answers = answersOf(session.info);
  const host = build(h("div.targets"));
  const board = session.info.paradigm === "ssvep" ? flickerBoard(session, answers, host) : null;
  const prompter = new Prompter(session, board);
  const voice = new Voice(signal);
  const alarm = `alarm:${session.id}`; // Stored, so that a reload doesn't silence it.
  let said = "";
  let news = "";
  let justTyped = "";
  let cutOffFor = 0;

  session.listen((event) => {
    if (event.type !== "text") return;
    [said, news, justTyped] = [event.say ?? "", "", event.key];
    if (event.say) voice.say(event.say, voiceName);
    // Falling asleep is no sign that help has come.
    if (event.key === "help") sessionStorage[alarm] = said;
    else if (!["sleep", "wake"].includes(event.key)) sessionStorage.removeItem(alarm);
    // The simulated person would type the key under the pointer again and again.
    session.poll(() => session.attend(null));
  }, signal);
  signal.addEventListener("abort", () => sessionStorage.removeItem(alarm));
  repeat(ALARM_PERIOD, signal, () => {
    // Someone who types by EEG has lost their voice, and can't say so.
    const isCutOff = session.state !== "running" && !keyboard.state?.asleep && way !== "pointer";
    cutOffFor = isCutOff ? cutOffFor + ALARM_PERIOD : 0;
    if (session.over) stop();
    else if (sessionStorage[alarm] || cutOffFor > LONGEST_LOSS) voice.beep();
  });

  /** @param {() => Promise<unknown>} request */
  async function report(request) {
    const result = await request().catch(explain);
    if (typeof result === "string") news = result;
    redraw();
  }

  /**
   * The space bar is the switch. No key of the computer types, since the bridge may be typing into this window,
   * and each letter would come round for ever.
   * @param {KeyboardEvent} event
   */
  function onKeyDown(event) {
    if (event.key.length > 1 || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    if (event.key !== " " || event.repeat) return;
    if (session.state !== "running") callForHelp();
    else if (way === "button" || keyboard.state?.asleep) {
      report(async () => session.mark("switch", { at: event.timeStamp }));
    }
  }

  /** With no signal or no server, no key can be chosen, so the page does this by itself. */
  function callForHelp() {
    sessionStorage[alarm] = HELP;
    voice.say(HELP, voiceName);
    redraw();
  }
  addEventListener("keydown", onKeyDown, { signal });

  function leaveKey() {
    justTyped = "";
    redraw();
  }

  /** @param {string} key */
  const propsOf = (key) => ({
    "data-attend": key !== justTyped && key,
    onclick: () => report(() => session.press(key)),
    onpointerleave: leaveKey,
    onblur: leaveKey,
  });

  function headline() {
    const waiting = session.state === "connecting" ? "the server" : "the signal";
    const states = [
      sessionStorage[alarm] && `${sessionStorage[alarm]}!`,
      session.state !== "running" && `Waiting for ${waiting}. The space bar calls for help.`,
      keyboard.state?.asleep && `Asleep. To go on, ${TO_WAKE[way]}.`,
    ];
    return states.filter(Boolean).join(" ") || (said && `“${said}”`);
  }

  const legend = () =>
    h(
      "p.legend",
      answers.map(({ name, sign, colour }) => h("span", { style: `color: ${colour}` }, `${sign} ${name}`)),
    );

  const draw = () =>
    h(
      "div.talking",
      // A double click here is a doubled letter, and doesn't stop the stage.
      { ondblclick: (/** @type {Event} */ event) => event.stopPropagation() },
      h("div.message", h("p", keyboard.state?.text)),
      h("p.said", { role: "status", class: sessionStorage[alarm] && "alarm" }, headline()),
      keyboard.state ? keysView(keyboard.state, prompter.shown, answers, propsOf) : h("div"),
      board ? host : legend(),
      h(
        "div.actions",
        h("p.caution", { role: "alert" }, [news, board?.warning, voice.problem].filter(Boolean).join(" ")),
        session.info.recording && h("strong.tape", "Recording"),
        h("button", { onclick: () => report(() => copy(keyboard.state?.text ?? "")) }, "Copy"),
        h("button", { onclick: stop }, "Stop"),
      ),
    );

  await openStage(session, { name: "talk", draw, signal, onEscape: stop, fullScreen });
  if (way !== "pointer") await prompter.run(() => keyboard.state?.input, signal);
}
