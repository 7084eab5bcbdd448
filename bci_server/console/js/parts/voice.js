// The keyboard's sound: speech that never leaves this computer, and the alarm of a call for help.

import { redraw } from "../frame/page.js";

const ALARM = 880; // Hz.
const BEEP = 0.4; // Seconds.
const NO_VOICE = "This browser has no local voice, so messages are shown but not spoken.";
const MUTED = "The browser will play no sound until this page is touched, or a key is pressed.";

/** @type {SpeechSynthesisVoice[] | null} Kept, since Linux lists thousands, and every flash redraws the page. */
let known = null;
window.speechSynthesis?.addEventListener("voiceschanged", () => {
  known = null;
  redraw();
});

/** Other voices send the text to their maker. This browser's language comes first. */
export function localVoices() {
  if (known) return known;
  /** @param {SpeechSynthesisVoice} voice */
  const merit = ({ lang, default: usual }) => 2 * +(lang.slice(0, 2) === navigator.language.slice(0, 2)) + +usual;
  const voices = window.speechSynthesis?.getVoices() ?? [];
  // eSpeak lists each voice a hundred times more, as NAME+VARIANT.
  known = voices.filter(({ localService, name }) => localService && !name.includes("+"));
  return known.sort((a, b) => merit(b) - merit(a));
}

export class Voice {
  #audio = new AudioContext();
  #failure = "";

  /** @param {AbortSignal} signal */
  constructor(signal) {
    this.#audio.addEventListener("statechange", redraw, { signal });
    const resume = () => this.#audio.resume().catch(() => {}); // Escape closes it meanwhile.
    for (const type of ["click", "keydown"]) addEventListener(type, resume, { signal });
    signal.addEventListener("abort", () => this.#audio.close());
  }

  /** Why nothing would be heard, or "". */
  get problem() {
    const muted = this.#audio.state !== "running" && !navigator.userActivation?.hasBeenActive;
    return [localVoices().length ? this.#failure : NO_VOICE, muted && MUTED].filter(Boolean).join(" ");
  }

  /** @param {string} text @param {string} name The preferred voice. */
  say(text, name) {
    const voices = localVoices();
    const voice = voices.find((each) => each.name === name) ?? voices[0];
    if (!voice) return; // With none given, the browser might choose one on the internet.
    this.#failure = "";
    const utterance = Object.assign(new SpeechSynthesisUtterance(text), { voice, lang: voice.lang });
    utterance.onerror = ({ error }) => {
      this.#failure = `The last message was not spoken (${error}).`;
      redraw();
    };
    speechSynthesis.speak(utterance);
  }

  beep() {
    if (this.#audio.state !== "running") return; // Else every beep would wait, and all sound at once.
    const tone = new OscillatorNode(this.#audio, { type: "triangle", frequency: ALARM });
    tone.connect(this.#audio.destination);
    tone.start();
    tone.stop(this.#audio.currentTime + BEEP);
  }
}
