// The electrode check: each site's amplitude, mains hum and spectrum, and what to do about it.

import { el, median, mount, say } from "./dom.js";
import { HeadMap } from "./head.js";
import { Health } from "./health.js";
import { server } from "./server.js";
import { SpectrumChart } from "./spectrum.js";
import { count, few, timing, withLabels } from "./words.js";

// In microvolts. The pipeline judges only the channels that a model uses; these cover the rest too.
const FLAT = 0.1;
const LARGE = 100;
const HUM = 50;
const READINGS = 3; // Of two seconds each. Their median is shown.

export async function showElectrodes(parent, session, signal) {
  const ui = mount(parent, "electrodes");
  const head = new HeadMap(ui.head, signal);
  const spectrum = new SpectrumChart(ui.spectrum, signal);
  const health = new Health();
  const rows = new Map();
  let readings = [];
  let picked = null;

  function show() {
    const { frequencies, mains_frequency, remedies, channels: newest } = readings.at(-1);
    const channels = newest.map((channel, at) => {
      const { name = channel.name, faults = [], position } = health.channels[at] ?? {};
      return judge({ name, position, faults, ...steady(readings.map(({ channels }) => channels[at])) }, remedies);
    });
    // The worst first, so that a large cap's faults are in view.
    const troubled = channels.filter(({ tone }) => tone !== "good");
    const ordered = [...troubled, ...channels.filter(({ tone }) => tone === "good")];
    const shown = picked ?? ordered[0].name;
    ordered.forEach((channel, at) => {
      const row = fillRow(channel, channel.name === shown);
      if (ui.rows.children[at] !== row) ui.rows.insertBefore(row, ui.rows.children[at]);
    });
    head.show(channels);
    spectrum.show(frequencies, channels, shown);
    say(ui.picked, shown);
    say(ui.mains, channels.some(({ mains }) => mains > 1) ? `${mains_frequency} Hz mains` : "Mains");
    const needs = `${count(troubled.length, "electrode")} to look at: ${few(troubled.map(({ name }) => name))}.`;
    const tone = troubled.some(({ tone }) => tone === "bad") ? "bad" : troubled.length ? "degraded" : "good";
    say(ui.verdict, troubled.length ? needs : `All ${channels.length} electrodes look good.`, tone);
  }

  function fillRow({ name, amplitude, mains, tone, remark }, isShown) {
    if (!rows.has(name)) {
      const pick = el("button", { onclick: () => show((picked = name)) }, name);
      rows.set(name, el("tr", {}, el("th", { scope: "row" }, pick), el("td"), el("td"), el("td")));
    }
    const row = rows.get(name);
    row.ariaCurrent = isShown ? "true" : null;
    say(row.cells[1], microvolts(amplitude));
    say(row.cells[2], microvolts(mains));
    say(row.cells[3], remark, tone);
    return row;
  }

  ui.next.href = `#/session/${session.id}/live`;
  session.monitor(signal, (message) => message.type === "channels" && health.hear(message));
  while (!signal.aborted && !session.over) {
    const reading = await server.request("GET", `${session.path}/electrodes`).catch(() => null);
    say(ui.timing, timing(session.info));
    if (reading) {
      readings = [...readings.filter(({ channels }) => channels.length === reading.channels.length), reading].slice(-READINGS);
      show();
    } else {
      await new Promise((resolve) => setTimeout(resolve, 1000)); // The banner says why no signal comes.
    }
  }
  if (!readings.length) say(ui.verdict, "No signal is coming to check.");
}

function steady(readings) {
  const middle = (values) => median(values.filter((value) => value != null));
  const spectra = readings.map(({ spectrum }) => spectrum).filter(Boolean);
  return {
    amplitude: middle(readings.map(({ amplitude }) => amplitude)),
    mains: middle(readings.map(({ mains }) => mains)),
    spectrum: spectra[0]?.map((_, at) => spectra.reduce((sum, each) => sum + each[at], 0) / spectra.length),
  };
}

function judge(channel, remedies) {
  const advice = (fault) => withLabels(`${fault}: ${remedies[fault] ?? ""}`);
  const { faults, amplitude, mains } = channel;
  const fault = faults.find((each) => each !== "mains") ?? (amplitude == null ? "invalid" : amplitude < FLAT && "flat");
  if (fault) return { ...channel, tone: "bad", remark: advice(fault) };
  if (faults.length || mains > HUM) return { ...channel, tone: "degraded", remark: advice("mains") };
  if (amplitude > LARGE) return { ...channel, tone: "degraded", remark: advice("artefact") };
  return { ...channel, tone: "good", remark: "Good" };
}

const microvolts = (value) => (value == null ? "–" : `${value.toFixed(value < 10 ? 1 : 0)} µV`);
