// A board of flickering targets, for SSVEP. It has no imports, and docs/javascript.md is its manual.
// Each frame samples a sinusoid at the frame's own time, so any rate below half the refresh rate
// works on any display (Nakanishi et al. 2014, PLoS ONE 9(6): e99235).

const TOLERABLE_LOSS = 0.1; // Of the frames. At 60 Hz, it costs a 21 Hz target a sixth of its depth.
const RECENT = 5000; // Milliseconds over which the loss is judged.
const ALPHA = [8, 12.5];
let warned = false;

/** The display's refresh rate in Hz, from 40 frames. */
export async function measureRefresh() {
  const times = [];
  while (times.length < 40) times.push(await new Promise(requestAnimationFrame));
  const intervals = times.slice(1).map((time, index) => time - times[index]);
  // A dropped frame only ever lengthens an interval, so the short ones tell the rate.
  const short = intervals.toSorted((a, b) => a - b)[Math.floor(intervals.length / 4)];
  const whole = intervals.filter((interval) => Math.abs(interval / short - 1) < 0.25);
  return (1000 * whole.length) / whole.reduce((sum, interval) => sum + interval);
}

/** `count` rates that this display can show and a decoder can tell apart, `preferred` ones first. */
export function chooseRates(count, refresh, preferred = [13, 17, 21]) {
  const showable = (rate) => rate <= 0.45 * refresh;
  const rates = preferred.filter(showable).slice(0, count);
  const candidates = Array.from({ length: 35 }, (_, index) => 6 + index / 2).filter(showable);
  const merit = (rate) => {
    const room = Math.min(2, ...rates.map((other) => separation(rate, other, refresh)));
    const onAlpha = rate >= ALPHA[0] && rate <= ALPHA[1];
    // The response is strongest near 15 Hz, which settles a tie.
    return room * (onAlpha ? 0.3 : 1) - Math.abs(rate - 15) / 10;
  };
  while (rates.length < count) {
    const free = candidates.filter((rate) => rates.every((other) => separation(rate, other, refresh) >= 0.5));
    if (!free.length) throw new Error(`A ${Math.round(refresh)} Hz display can't show ${count} targets. Use fewer.`);
    rates.push(free.reduce((best, rate) => (merit(rate) > merit(best) ? rate : best)));
  }
  return rates.sort((a, b) => a - b);
}

/** How near, in Hz, one rate comes to the other, its harmonics, or its image about the refresh rate. */
function separation(a, b, refresh) {
  const [low, high] = [Math.min(a, b), Math.max(a, b)];
  return Math.min(...[low, 2 * low, 3 * low, refresh - low].map((rival) => Math.abs(rival - high)));
}

/** Shows the warning about photosensitive epilepsy, and resolves to whether to go on. */
export async function confirmFlicker() {
  const button = (value, textContent) => make("button", "margin: 0.5rem 0.5rem 0 0", { value, textContent });
  const form = make("form", "", { method: "dialog" });
  const buttons = make("div");
  buttons.append(button("", "Cancel"), button("go", "Start flashing"));
  form.append(
    make("h2", "", { textContent: "This uses flashing light" }),
    make("p", "", {
      textContent: `Flashing light can cause a seizure in people with photosensitive epilepsy. Don't go
        on if that may apply to anyone who can see this screen. Escape stops it at once.`,
    }),
    buttons,
  );
  const dialog = make("dialog", "max-width: min(32rem, 90vw)", { ariaLabel: "Flashing light" });
  dialog.append(form);
  document.body.append(dialog);
  dialog.showModal();
  await new Promise((resolve) => (dialog.onclose = resolve));
  dialog.remove();
  return (warned = dialog.returnValue === "go");
}

/** Fills `parent` with 2 to 8 targets, each `{label, rate, colour}`. It fires "warning" and "stop". */
export class FlickerBoard extends EventTarget {
  /** The measured refresh rate, and the frames drawn and dropped since `start`. */
  refresh = null;
  frames = 0;
  dropped = 0;
  /** Why the flicker can't be trusted just now, or "". */
  warning = "";
  #running = null;
  #recent = [];

  constructor(parent, targets) {
    super();
    if (targets.length < 2 || targets.length > 8) throw new Error(`A board has 2 to 8 targets, not ${targets.length}.`);
    const rateless = targets.find(({ rate }) => !(rate > 0));
    if (rateless) throw new Error(`Target '${rateless.label}' needs a rate in Hz.`);
    const columns = targets.length <= 3 ? targets.length : Math.ceil(targets.length / 2);
    const board = make("div", `display: grid; grid: auto-flow minmax(0, 1fr) / repeat(${columns}, minmax(0, 1fr));
      gap: 5vmin; box-sizing: border-box; height: 100%; min-height: 16rem; padding: 3vmin; background: #000`);
    this.targets = targets.map(buildTarget);
    board.append(...this.targets.map(({ element }) => element));
    parent.replaceChildren(board);
  }

  get running() {
    return this.#running !== null;
  }

  /** Whether so many frames were dropped, since `start`, that the result can't be trusted. */
  get spoilt() {
    return this.dropped > TOLERABLE_LOSS * (this.frames + this.dropped);
  }

  /** Warns of seizures, unless `confirmed` or `confirmFlicker` has, then flickers. Resolves to whether it started. */
  async start({ confirmed = false } = {}) {
    if (!(confirmed || warned || (await confirmFlicker())) || this.running) return this.running;
    const { signal } = (this.#running = new AbortController());
    addEventListener("keydown", ({ key }) => key === "Escape" && this.stop(), { signal, capture: true });
    // In full screen the browser keeps Escape for itself, and only leaves full screen.
    document.addEventListener("fullscreenchange", () => document.fullscreenElement || this.stop(), { signal });
    document.addEventListener("visibilitychange", () => document.hidden && this.stop(), { signal });
    this.refresh = await measureRefresh();
    this.frames = this.dropped = 0;
    this.#recent = [];
    const draw = (time) => {
      if (signal.aborted) return;
      for (const { light, rate } of this.targets) shine(light, (1 + Math.sin((2 * Math.PI * rate * time) / 1000)) / 2);
      this.#count(time);
      requestAnimationFrame(draw);
    };
    requestAnimationFrame(draw);
    return !signal.aborted;
  }

  stop() {
    if (!this.running) return;
    this.#running.abort();
    this.#running = null;
    for (const { light } of this.targets) shine(light, 0.03);
    this.dispatchEvent(new Event("stop"));
  }

  /** Outlines the target with this index, or none. */
  highlight(index) {
    this.targets.forEach(({ light }, at) => (light.style.outlineStyle = at === index ? "solid" : "none"));
  }

  /** Fills each target's bar, from 0 to 1. */
  showEvidence(shares) {
    this.targets.forEach(({ bar }, at) => (bar.style.transform = `scaleX(${shares[at] ?? 0})`));
  }

  #count(time) {
    const last = this.#recent.at(-1)?.time ?? time;
    const missed = Math.max(0, Math.round(((time - last) * this.refresh) / 1000) - 1);
    this.frames += 1;
    this.dropped += missed;
    this.#recent = [...this.#recent.filter((frame) => frame.time > time - RECENT), { time, missed }];
    const warning = this.#judge();
    if (warning === this.warning) return;
    this.warning = warning;
    this.dispatchEvent(new Event("warning"));
  }

  #judge() {
    const tooFast = this.targets.find(({ rate }) => rate >= this.refresh / 2);
    if (tooFast) return `A ${Math.round(this.refresh)} Hz display can't show ${tooFast.rate} Hz. Choose lower rates.`;
    const missed = this.#recent.reduce((sum, frame) => sum + frame.missed, 0);
    const due = Math.max(missed + this.#recent.length, this.refresh);
    return missed / due > TOLERABLE_LOSS
      ? "So many frames are being dropped that the flicker is spoilt. Close other programs, and plug in the charger."
      : "";
  }
}

function buildTarget({ label, rate, colour = "#64b0f0" }) {
  const element = make("div", `display: grid; grid-template-rows: minmax(0, 38vmin) auto auto; gap: 1.5vmin;
    align-content: center; justify-self: center; width: min(100%, 42vmin); color: ${colour}`);
  const light = make("div", "border-radius: 2vmin; outline: 0.9vmin none currentcolor; outline-offset: 0.4vmin");
  const track = make("div", "margin-top: 0.6vmin; background: #222");
  const bar = make("div", "height: 1.2vmin; background: currentcolor; transform: scaleX(0); transform-origin: left");
  const name = make("div", "font: 600 max(1rem, 3.5vmin)/1.1 system-ui; text-align: center", { textContent: label });
  Object.assign(light.dataset, { label, rate });
  shine(light, 0.03);
  track.append(bar);
  element.append(light, track, name);
  return { label, rate, element, light, bar };
}

/** Displays raise their input to a power, so a sinusoid of light needs sRGB's inverse curve. */
function shine(light, luminance) {
  const encoded = luminance <= 0.0031308 ? 12.92 * luminance : 1.055 * luminance ** (1 / 2.4) - 0.055;
  const level = Math.round(255 * encoded);
  light.style.backgroundColor = `rgb(${level}, ${level}, ${level})`;
}

function make(tag, css = "", properties = {}) {
  const element = Object.assign(document.createElement(tag), properties);
  element.style.cssText = css;
  return element;
}
