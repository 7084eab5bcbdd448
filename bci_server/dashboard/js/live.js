// The live view: what the decoder says now, and how the signal looks.

import { Link, request } from "./api.js";
import { action, classColour, el, mount, percent, say } from "./dom.js";
import { EegChart } from "./eeg.js";
import { HeadMap } from "./head.js";
import { TrendChart } from "./trend.js";

const LOG_LINES = 50;

export function showLive(parent, connection, signal) {
  const ui = mount(parent, "live");
  const { info, path } = connection;
  const eeg = new EegChart(ui.eeg, ui.scale, signal);
  const head = new HeadMap(ui.head, signal);
  const trend = new TrendChart(ui.trend, signal);
  let bars = null;
  let paused = false;
  let spelled = "";

  function log(text, tone) {
    ui.log.prepend(el("li"));
    say(ui.log.firstChild, text, tone);
    ui.log.children[LOG_LINES]?.remove();
  }

  const handlers = {
    prediction(event) {
      const classes = Object.keys(event.probabilities);
      bars ??= classes.map((name, index) => addBar(ui.bars, name, classColour(index)));
      classes.forEach((name, index) => bars[index](event.probabilities[name]));
      say(ui.label, event.label);
      ui.label.style.color = event.quality === "bad" ? "var(--muted)" : classColour(classes.indexOf(event.label));
      say(ui.quality, event.quality, event.quality);
      const faults = Object.entries(event.reasons).map(([fault, names]) =>
        `${fault}: ${names.length > 8 ? `${names.length} channels` : names.join(", ")}`);
      say(ui.faults, faults.join("; ") || "All channels in use are good.");
      trend.add(event);
    },
    command(event) {
      say(ui.outcome, event.label);
      log(`${event.end.toFixed(1)} s: command ${event.label} (${percent(event.confidence)})`);
      trend.add(event);
    },
    selection(event) {
      say(ui["outcome-title"], "Spelled");
      say(ui.outcome, (spelled = (spelled + event.symbol).slice(-8)));
      log(`${event.end.toFixed(1)} s: selected ${event.symbol} after ${event.flashes} flashes`);
    },
    adaptation(scores) {
      paused = scores.paused;
      say(ui.frozen, percent(scores.frozen));
      say(ui.adapted, percent(info.adapt ? scores.adapted : null));
      say(ui.labels, String(scores.labels));
      say(ui.pause, paused ? "Resume" : "Pause");
      say(ui.using, verdict(scores, info.adapt), scores.at_chance ? "bad" : "");
    },
    status({ state, message }) {
      log(message, ["running", "recording", "finished"].includes(state) ? "" : "degraded");
    },
    channels({ channels, absent, latency }) {
      eeg.name(channels);
      head.show(channels, absent);
      say(ui.latency, latency > 0 ? `${(1000 * latency).toFixed(latency < 0.01 ? 1 : 0)} ms` : "–");
    },
    eeg: (message) => eeg.add(message),
  };
  const handle = (message) => handlers[message.type]?.(message);
  if (info.adaptation) handle(info.adaptation);
  connection.on(signal, handle);
  new Link(() => `${path}/monitor`, signal, handle);

  ui.pause.disabled = ui.reset.disabled = !info.adapt;
  ui.pause.onclick = action(() => request("POST", `${path}/adaptation/${paused ? "resume" : "pause"}`));
  ui.reset.onclick = action(() => confirm("Forget what adaptation has learnt?") && request("POST", `${path}/adaptation/reset`));
  ui.profile.onsubmit = action(async () => {
    const name = ui.profile.elements.profile.value.trim();
    await request("POST", `${path}/profile/save`, { name });
    log(`Saved profile '${name}'.`);
  });
}

/** Returns the function that sets the bar's probability. */
function addBar(parent, name, colour) {
  const fill = el("i");
  const value = el("output", { ariaLive: "off" });
  fill.style.color = colour;
  parent.append(el("span", {}, name), el("span", { className: "track" }, fill), value);
  return (probability) => (fill.style.width = value.textContent = percent(probability));
}

function verdict(scores, adapts) {
  if (scores.at_chance) return "The decoder is at chance. Check the electrodes and the labels.";
  if (!scores.labels) return "No labels yet. Run a task, or send markers that name a class.";
  if (!adapts) return "This session doesn't adapt.";
  return `Using the ${scores.using} decoder${scores.paused ? "; learning is paused" : ""}.`;
}
