// The live view: what the decoder says now, and how the signal looks.

import { classColour } from "../dom.js";
import { redraw } from "../frame/page.js";
import { h } from "../frame/view.js";
import { HeadMap } from "../head.js";
import { Health } from "../health.js";
import { adaptationPanel } from "../parts/adaptation.js";
import { canvas, figure, note, track } from "../parts/controls.js";
import { eegPanel } from "../parts/eeg-panel.js";
import { trainingNews } from "../parts/training.js";
import { TrendChart } from "../trend.js";
import { BACKSPACE, Typed } from "../typed.js";
import { few, percent, timing, withLabels } from "../words.js";

/** @import { Bands, Prediction } from "api" */
/** @import { SessionEvent, WatchedSession } from "../frame/session.js" */

const LOG_LINES = 50;
const CALM = ["running", "recording", "finished", "closed", "worn"];

/** An event's line in the log, if it has one. @param {SessionEvent} event */
function inWords(event) {
  switch (event.type) {
    case "command":
      return `${event.end.toFixed(1)} s: command ${event.label} (${percent(event.confidence)})`;
    case "decision": {
      const { end, label, best, probability } = event;
      const answer = `${label ? `decided ${label}` : `unsure, best guess ${best}`} (${percent(probability)})`;
      return `${end.toFixed(1)} s: ${best ? answer : "no usable signal to decide on"}`;
    }
    case "selection":
      return `${event.end.toFixed(1)} s: ${event.response ? `selected ${event.symbol}` : "no response"} after ${event.flashes} flashes`;
    case "revision":
      return `Revised ${event.was} to ${event.symbol}.`;
    case "status":
      return event.state === "missed" ? "" : withLabels(event.message);
    default:
      return "";
  }
}

/** Each band's share of the power, averaged over the channels. @param {Bands} event */
const bandShares = ({ relative }) =>
  Object.entries(relative).map(([name, channels]) => {
    const known = Object.values(channels).filter((share) => share !== null);
    return { name, share: known.length ? known.reduce((sum, share) => sum + share) / known.length : null };
  });

/** A cap that lacks some of the model's sites is always `degraded`, though nothing is wrong with it. @param {Bands | Prediction} event */
const qualityOf = ({ quality, reasons }) =>
  quality !== "bad" && Object.keys(reasons).every((reason) => reason === "absent") ? "good" : quality;

/** What the decoder has said so far. Reset starts a new one. @param {WatchedSession} session @param {AbortSignal} signal */
const blank = (session, signal) => ({
  trend: new TrendChart(canvas("Class probabilities over time, with cues and decisions"), session, signal),
  typed: new Typed(session.info.request.speller.grid.join("").includes(BACKSPACE)),
  spelled: "",
  command: "",
  /** @type {{ text: string, tone?: string }[]} Newest first. */
  log: [],
});

/** @type {import("./registry.js").SessionScreen} */
export const liveScreen = {
  id: "live",
  name: "Live",
  open({ session, signal }) {
    const { info } = session;
    const decodes = Boolean(info.request.model);
    const spells = session.model?.paradigm === "p300";
    const steerable = session.simulated && decodes && !spells;
    const eeg = eegPanel(session, signal);
    const head = new HeadMap(canvas("The electrodes on the head"), signal);
    const health = new Health();
    let said = blank(session, signal);
    /** @type {Prediction | Bands | undefined} */
    let newest;
    let latency = 0;

    /** @param {string} text @param {string} [tone] */
    function log(text, tone) {
      said.log = [{ text, tone }, ...said.log].slice(0, LOG_LINES);
    }
    function onReset() {
      session.past = session.past.filter(({ type }) => type === "status");
      said = blank(session, signal);
      log("Forgot what was learnt.");
    }
    const adaptation = adaptationPanel(session, signal, { log, onReset });

    session.listen(
      (event) => {
        if (event.type === "prediction" || (event.type === "bands" && !decodes)) newest = event;
        if (["prediction", "command", "decision"].includes(event.type)) said.trend.add(event);
        if (event.type === "command") said.command = event.label;
        if (said.typed.hear(event))
          said.spelled = said.typed
            .spans()
            .slice(-8)
            .map((span) => span.textContent)
            .join("");
        const text = inWords(event);
        if (text) log(text, event.type === "status" && !CALM.includes(event.state) ? "degraded" : undefined);
      },
      signal,
      { history: true },
    );

    session.monitor((message) => {
      if (message.type === "eeg") return eeg.chart.add(message);
      health.hear(message);
      eeg.chart.name(health.channels, message.rate);
      head.show(
        health.channels.map((each) => ({ ...each, tone: each.faults.length ? "bad" : each.used ? "good" : "" })),
      );
      latency = message.latency ?? 0;
      redraw();
    }, signal);

    function now() {
      const prediction = newest?.type === "prediction" ? newest : undefined;
      const probabilities = Object.entries(prediction?.probabilities ?? {}).map(([name, share]) => ({ name, share }));
      const shares = newest?.type === "bands" ? bandShares(newest) : probabilities;
      const names = shares.map(({ name }) => name);
      const bars = shares.map(({ name, share }) =>
        h(
          "div",
          { "data-attend": steerable && name, tabindex: steerable && 0 },
          h("span", name),
          track(share, classColour(names, name)),
          h("span.number", percent(share)),
        ),
      );
      const quality = newest && qualityOf(newest);
      const colour = quality === "bad" ? "var(--muted)" : classColour(names, prediction?.label);
      const outcome = spells
        ? figure("Spelled", said.spelled || "–")
        : figure("Last command", said.command || "–", {
            style: said.command && `color: ${classColour(names, said.command)}`,
          });
      return h(
        "section.panel.now.fades",
        h("h2", decodes ? "Prediction" : "Share of power, over all channels"),
        decodes && h("p.reading", { style: `color: ${colour}` }, prediction?.label ?? "–"),
        h("div.bars", bars),
        steerable && note("Point at a bar, and the simulated person attends to it."),
        h(
          "dl",
          decodes && outcome,
          figure("Signal", quality ?? "–", { "data-tone": quality }),
          decodes && figure("Latency", latency > 0 ? `${(1000 * latency).toFixed(latency < 0.01 ? 1 : 0)} ms` : "–"),
        ),
      );
    }

    function electrodes() {
      const faulty = health.channels.filter(({ faults }) => faults.length).map(({ name }) => name);
      const used = health.channels.filter((each) => each.used).length;
      const text = faulty.length
        ? `Faulty: ${few(faulty)}.`
        : used > 0 && !session.unworn && (used > 1 ? `All ${used} in use are good.` : "It is good.");
      return h(
        "section.panel.head.fades",
        h("h2", "Electrodes"),
        head.canvas,
        h("p.muted", { "data-tone": faulty.length > 0 && "bad" }, text),
      );
    }

    const trend = () =>
      h(
        "section.panel.trend.fades",
        h("h2", "Probabilities, last 30 s"),
        said.trend.canvas,
        note("Cues are shaded, over their decisions (? if unsure). ▲ is a command."),
      );

    return () => {
      const news = trainingNews(info.request.model);
      const lines = said.log.map(({ text, tone }) => h("li", { "data-tone": tone }, text));
      return h(
        "div.stack",
        news && h("p.banner", { "data-tone": "calm" }, news),
        h(
          "div.live",
          { class: !decodes && "modelless" },
          now(),
          decodes && trend(),
          electrodes(),
          h("section.panel.eeg.fades", eeg.nodes, note([timing(info), session.replay && ". A replay has no tasks."])),
          decodes && adaptation(),
          h(
            "section.panel.news",
            h("h2", "Events"),
            h("ol", { tabindex: 0, "aria-label": "Events, newest first" }, lines),
          ),
        ),
      );
    };
  },
};
