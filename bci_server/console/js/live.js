// The live view: what the decoder says now, and how the signal looks.

import { showAdaptation } from "./adaptation.js";
import { classColour, coloured, el, every, mount, say } from "./dom.js";
import { EegChart } from "./eeg.js";
import { HeadMap } from "./head.js";
import { Health } from "./health.js";
import { trainingNews } from "./personal.js";
import { TrendChart } from "./trend.js";
import { BACKSPACE, Typed } from "./typed.js";
import { few, percent, timing, withLabels } from "./words.js";

const LOG_LINES = 50;
const HISTORY = 600; // Events, to fill the charts.

export function showLive(parent, session, signal) {
  const ui = mount(parent, "live");
  const { info } = session;
  const colourOf = (name) => classColour(info.classes, name);
  const classOf = (text) => info.request.labels[text] ?? text.split("/")[0];
  const markerColour = (text) => (info.classes.includes(classOf(text)) ? colourOf(classOf(text)) : "var(--muted)");
  const eeg = new EegChart(ui, markerColour, signal);
  const head = new HeadMap(ui.head, signal);
  const trend = new TrendChart(ui.trend, session, signal);
  const health = new Health();
  const typed = new Typed(info.request.speller.grid.join("").includes(BACKSPACE));
  const bars = new Map();

  function log(text, tone) {
    ui.log.prepend(el("li"));
    say(ui.log.firstChild, text, tone);
    ui.log.children[LOG_LINES]?.remove();
  }

  function showBars(shares, classes) {
    for (const [name, share] of Object.entries(shares)) {
      if (!bars.has(name)) {
        bars.set(name, addBar(ui.bars, name, classColour(classes, name)));
        if (steerable()) ui.bars.lastChild.dataset.attend = name;
      }
      bars.get(name)(share);
    }
    ui.hint.hidden = !steerable();
  }
  const steerable = () => session.simulated && info.classes.length > 0 && session.model?.paradigm !== "p300";

  function showQuality({ quality, reasons }) {
    // A cap that lacks some of the model's sites is always `degraded`, though nothing is wrong with it.
    const healthy = Object.keys(reasons).every((reason) => reason === "absent") && quality !== "bad";
    say(ui.quality, healthy ? "good" : quality, healthy ? "good" : quality);
  }

  function showText(event) {
    typed.hear(event);
    ui.outcome.replaceChildren(...typed.spans().slice(-8));
  }

  const at = ({ end }) => `${end.toFixed(1)} s:`;
  const handlers = {
    prediction(event) {
      if (!info.classes.length) info.classes = Object.keys(event.probabilities); // It waited for its stream.
      showBars(event.probabilities, info.classes);
      say(coloured(ui.label, event.quality === "bad" ? "var(--muted)" : colourOf(event.label)), event.label);
      showQuality(event);
      trend.add(event);
    },
    bands(event) {
      if (info.request.model) return;
      const shares = Object.entries(event.relative).map(([band, channels]) => [band, mean(Object.values(channels))]);
      showBars(Object.fromEntries(shares), Object.keys(event.relative));
      showQuality(event);
    },
    command(event) {
      say(coloured(ui.outcome, colourOf(event.label)), event.label);
      log(`${at(event)} command ${event.label} (${percent(event.confidence)})`);
      trend.add(event);
    },
    decision(event) {
      const { label, best, probability } = event;
      const answer = label ? `decided ${label}` : best ? `unsure, best guess ${best}` : "no usable signal to decide on";
      log(`${at(event)} ${answer}${best ? ` (${percent(probability)})` : ""}`);
      trend.add(event);
    },
    selection(event) {
      showText(event);
      log(`${at(event)} ${event.response === false ? "no response" : `selected ${event.symbol}`} after ${event.flashes} flashes`);
    },
    revision(event) {
      showText(event);
      log(`Revised ${event.was} to ${event.symbol}.`);
    },
    status({ state, message }) {
      if (state !== "missed") log(withLabels(message), ["running", "recording", "finished", "closed"].includes(state) ? "" : "degraded");
    },
    channels(message) {
      health.hear(message);
      const { channels } = health;
      const faulty = channels.filter(({ faults }) => faults.length).map(({ name }) => name);
      eeg.name(channels, message.rate);
      head.show(channels.map((each) => ({ ...each, tone: each.faults.length ? "bad" : each.used ? "good" : "" })));
      const used = channels.filter(({ used }) => used).length;
      say(ui.faults, faulty.length ? `Faulty: ${few(faulty)}.` : `All ${used} in use are good.`, faulty.length ? "bad" : "");
      const { latency } = message;
      say(ui.latency, latency > 0 ? `${(1000 * latency).toFixed(latency < 0.01 ? 1 : 0)} ms` : "–");
    },
    eeg: (message) => eeg.add(message),
  };
  const handle = (message) => handlers[message.type]?.(message);

  ui.live.classList.toggle("modelless", !info.request.model);
  say(ui["now-title"], info.request.model ? "Prediction" : "Share of power, over all channels");
  say(ui["outcome-title"], session.model?.paradigm === "p300" ? "Spelled" : "Last command");
  say(ui.trained, trainingNews(info.request.model), "calm");
  ui.trained.hidden = !trainingNews(info.request.model);
  session.past.slice(-HISTORY).forEach(handle);
  session.on("*", handle, { signal, history: true });
  session.monitor(signal, handle);
  showAdaptation(ui, session, log, signal);
  every(1000, signal, () => say(ui.timing, timing(info)));
}

/** Returns the function that sets the bar's share. */
function addBar(parent, name, colour) {
  const fill = coloured(el("i"), colour);
  const value = el("output", { ariaLive: "off" });
  parent.append(el("div", {}, el("span", {}, name), el("span", { className: "track" }, fill), value));
  return (share) => (fill.style.width = value.textContent = percent(share));
}

function mean(values) {
  const known = values.filter((value) => value !== null);
  return known.length ? known.reduce((sum, value) => sum + value) / known.length : null;
}
