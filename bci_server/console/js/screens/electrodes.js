// The electrode check: each site's amplitude, mains hum and spectrum, and what to do about it.

import { median } from "../dom.js";
import { address, redraw, repeat, sleep } from "../frame/page.js";
import { server } from "../frame/server.js";
import { h } from "../frame/view.js";
import { HeadMap } from "../head.js";
import { Health } from "../health.js";
import { canvas, note } from "../parts/controls.js";
import { SpectrumChart } from "../spectrum.js";
import { count, few, timing, withLabels } from "../words.js";

/** @typedef {import("api").operations["electrodes"]["responses"][200]["content"]["application/json"]} Reading */

// In microvolts. The pipeline judges only the channels that a model uses; these cover the rest too.
const FLAT = 0.1;
const LARGE = 100;
const HUM = 50;
const READINGS = 3; // Of two seconds each. Their median is shown.

/** @param {number | undefined} value */
const microvolts = (value) => (value === undefined ? "–" : `${value.toFixed(value < 10 ? 1 : 0)} µV`);

/** One channel over several readings. @param {Reading["channels"]} readings */
function steady(readings) {
  const spectra = readings.flatMap(({ spectrum }) => (spectrum ? [spectrum] : []));
  return {
    /** @type {number | undefined} */
    amplitude: median(readings.flatMap(({ amplitude }) => amplitude ?? [])),
    /** @type {number | undefined} */
    mains: median(readings.flatMap(({ mains }) => mains ?? [])),
    spectrum: spectra[0]?.map((_, at) => median(spectra.map((each) => each[at]))),
  };
}

/** @param {string[]} faults @param {ReturnType<typeof steady>} levels */
function judge(faults, { amplitude, mains = 0 }) {
  const fault = faults.find((each) => each !== "mains");
  if (fault || amplitude === undefined) return { tone: "bad", fault: fault ?? "invalid" };
  if (amplitude < FLAT) return { tone: "bad", fault: "flat" };
  if (faults.length || mains > HUM) return { tone: "degraded", fault: "mains" };
  return amplitude > LARGE ? { tone: "degraded", fault: "artefact" } : { tone: "good", fault: "" };
}

/** The worst first, so that a large cap's faults are in view. @param {Reading[]} readings @param {Health} health */
function assess(readings, health) {
  const { channels, remedies } = readings[readings.length - 1];
  const judged = channels.map((channel, at) => {
    const { name = channel.name, faults = [], position } = health.channels[at] ?? {};
    const levels = steady(readings.map((each) => each.channels[at]));
    const { tone, fault } = judge(faults, levels);
    return {
      name,
      position,
      ...levels,
      tone,
      remark: fault ? withLabels(`${fault}: ${remedies[fault] ?? ""}`) : "Good",
    };
  });
  return judged.toSorted((a, b) => Number(a.tone === "good") - Number(b.tone === "good"));
}

/** @type {import("./registry.js").SessionScreen} */
export const electrodesScreen = {
  id: "electrodes",
  name: "Electrodes",
  open({ session, signal }) {
    const head = new HeadMap(canvas("The electrodes on the head"), signal);
    const spectrum = new SpectrumChart(canvas("Each channel's power spectrum"), signal);
    const health = new Health();
    /** @type {Reading[]} */
    let readings = [];
    /** @type {ReturnType<typeof assess>} */
    let channels = [];
    let picked = "";
    const shown = () => picked || channels[0]?.name;

    function pick(name = picked) {
      picked = name;
      spectrum.show(readings.at(-1)?.frequencies, channels, shown());
      redraw();
    }

    session.monitor((message) => message.type === "channels" && health.hear(message), signal);
    repeat(0, signal, async () => {
      /** @type {Reading | false} */
      const reading = !session.over && (await server.get(`${session.path}/electrodes`).catch(() => false));
      if (!reading) return sleep(1000); // The banner says why no signal comes.
      readings = [...readings.filter((each) => each.channels.length === reading.channels.length), reading].slice(
        -READINGS,
      );
      channels = assess(readings, health);
      head.show(channels);
      pick();
    });

    function verdict() {
      const troubled = channels.filter(({ tone }) => tone !== "good");
      if (!channels.length)
        return [session.over ? "No signal is coming to check." : "Measuring. Sit still, with your eyes open."];
      if (session.unworn) return ["This doesn't look like EEG from a head.", "bad"];
      const well = channels.length > 1 ? `All ${channels.length} electrodes look good.` : "The electrode looks good.";
      if (!troubled.length) return [well, "good"];
      const text = `${count(troubled.length, "electrode")} to look at: ${few(troubled.map(({ name }) => name))}.`;
      return [text, troubled.some(({ tone }) => tone === "bad") ? "bad" : "degraded"];
    }

    /** @param {(typeof channels)[number]} channel */
    const row = ({ name, amplitude, mains, tone, remark }) =>
      h(
        "tr",
        { "aria-current": name === shown() && "true" },
        h("th", { scope: "row" }, h("button", { onclick: () => pick(name) }, name)),
        h("td.number", microvolts(amplitude)),
        h("td.number", microvolts(mains)),
        h("td", { "data-tone": tone }, remark),
      );

    return () => {
      const [text, tone] = verdict();
      const hum = channels.some(({ mains = 0 }) => mains > 1)
        ? `${readings.at(-1)?.mains_frequency} Hz mains`
        : "Mains";
      const columns = h("tr", h("th", "Site"), h("th.number", "Amplitude"), h("th.number", hum), h("th", "Verdict"));
      return h(
        "div.electrodes",
        h(
          "section.panel.summary",
          h(
            "div.heading",
            h("div", h("p.verdict.fades", { role: "status", "data-tone": tone }, text), note(timing(session.info))),
            h("a.button.primary", { href: address("session", session.id, "live") }, "Continue"),
          ),
        ),
        h(
          "section.panel.fades",
          h("h2", "Seen from above"),
          head.canvas,
          note("Discs are good, rings are doubtful, and squares are faulty."),
        ),
        h(
          "section.panel.fades",
          h("h2", "Last 6 seconds"),
          h("div.scrolls", { tabindex: 0 }, h("table", h("thead", columns), h("tbody", channels.map(row)))),
          note("Amplitude is the RMS from 2 to 40 Hz. In EEG it is usually between 5 and 50\u00a0µV."),
        ),
        h(
          "section.panel.fades",
          h("h2", "Spectrum ", h("span.picked", shown())),
          spectrum.canvas,
          note("With the eyes closed, a peak near 10 Hz should grow at the back of the head."),
        ),
      );
    };
  },
};
