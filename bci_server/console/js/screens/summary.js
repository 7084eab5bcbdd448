// How the session that was last ended in this tab went: its totals, and its newest recording.

import { address } from "../frame/page.js";
import { h } from "../frame/view.js";
import { figure, note } from "../parts/controls.js";
import { minutes, title } from "../words.js";
import { storedView } from "./recordings.js";

/** @import { Totals } from "api" */
/**
 * @typedef {object} Summary
 * @property {string} name
 * @property {boolean} simulated
 * @property {Totals | null} totals
 * @property {string[]} scores Each task's headline.
 * @property {string[]} recordings
 * @property {boolean} scored Whether its tasks, or the report of the whole of it, tell how it decoded.
 */

/**
 * The server forgets a session that has ended, so the tab keeps its last answers.
 * @param {import("../frame/session.js").WatchedSession} session @param {Totals | null} totals
 */
export function keepSummary({ info, simulated, recordings, tasks }, totals) {
  const scores = tasks.map(({ score }) => score.headline);
  const scored = tasks.length > 0 || Boolean(info.request.record);
  /** @type {Summary} */
  const summary = { name: title(info), simulated, totals, scores, recordings, scored };
  sessionStorage.summary = JSON.stringify(summary);
}

/** @param {Totals} totals */
const signalFigures = (totals) => [
  figure("Length", minutes(totals.seconds)),
  totals.windows > 0 && figure("Usable windows", `${totals.usable_windows} of ${totals.windows}`),
];

/** @param {Totals} totals */
const decodingFigures = (totals) => [
  totals.trials > 0 && figure("Trials right", `${totals.trials_right} of ${totals.trials}`),
  totals.decisions > 0 && figure("Sure decisions", `${totals.sure_decisions} of ${totals.decisions}`),
  totals.commands > 0 && figure("Commands", totals.commands),
  totals.symbols > 0 && figure("Symbols spelled", totals.symbols),
  totals.symbols_copied > 0 && figure("Copied right", `${totals.symbols_right} of ${totals.symbols_copied}`),
];

/** @type {import("./registry.js").Screen} */
export const summaryScreen = {
  id: "report",
  name: "Report",
  listed: () => false,
  open({ signal }) {
    /** @type {Summary | null} */
    const summary = JSON.parse(sessionStorage.summary ?? "null");
    if (!summary) return () => [h("h1", "Report"), note("No session has ended in this tab. See “Recordings”.")];
    const { name, simulated, totals, scores, recordings, scored } = summary;
    const [newest, ...earlier] = recordings.toReversed();
    const recording = newest
      ? storedView(newest, signal)
      : () => note("Nothing was recorded, so there is no fuller report.");
    const ofTasks = scores.map((score, at) => figure(`Task ${at + 1}`, score));
    const figures = totals && [signalFigures(totals), scored ? ofTasks : decodingFigures(totals)];
    const links = earlier.map((path) => h("li", h("a", { href: address("recordings", path) }, path)));
    return () => [
      h(
        "div.heading",
        h("h1", `Report: ${name} `, simulated && h("span.badge", "simulated")),
        h("a.button.primary", { href: address("setup") }, "Start another"),
      ),
      h(
        "section.panel",
        h("h2", "The whole session"),
        totals ? h("dl.totals", figures) : note("The server no longer has its totals."),
        earlier.length > 0 && [h("h3", "Its earlier recordings"), h("ol.earlier", links)],
      ),
      recording(),
    ];
  },
};
