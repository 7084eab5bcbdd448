// One stored recording: its score, its files, its report, and training on it. It needs no session.

import { action, explain, go, redraw } from "../frame/page.js";
import { download, server } from "../frame/server.js";
import { build, h } from "../frame/view.js";
import { recordingFacts } from "./choices.js";
import { note } from "./controls.js";
import { scoreView } from "./score.js";
import { trainer } from "./training.js";

/** @import { RecordingInfo, TaskScore } from "api" */

/** @param {RecordingInfo} recording @param {AbortSignal} signal */
export function recordingView(recording, signal) {
  const { path, task, model } = recording;
  /** @param {string} kind */
  const route = (kind) => `/recordings/${kind}?path=${encodeURIComponent(path)}`;
  /** @param {string} kind @param {string} ending */
  const saveAs = (kind, ending) => action(() => download(route(kind), path.replace(/\.xdf$/i, ending)));
  const [xdf, csv, html] = [saveAs("file", ".xdf"), saveAs("csv", ".csv"), saveAs("report", ".html")];
  const training = trainer(
    () => path,
    (name) => go("setup", name),
  );
  const report = /** @type {HTMLIFrameElement} */ (
    build(h("iframe.report", { title: "The recording's report", sandbox: "allow-same-origin" }))
  );
  /** @type {TaskScore | null} */
  let score = null;
  let problem = "";

  // As tall as its content, so that the page has one scroll bar, and in the page's theme.
  function fit() {
    const root = report.contentDocument?.documentElement;
    report.style.height = `${(root?.offsetHeight ?? 0) + 4}px`;
    root?.style.setProperty("color-scheme", getComputedStyle(report).colorScheme);
  }
  report.onload = () => {
    fit();
    report.contentDocument?.addEventListener("toggle", fit, { capture: true });
  };
  addEventListener("resize", fit, { signal });
  addEventListener("themechange", fit, { signal });

  const load = action(async () => {
    problem = "";
    try {
      if (task) score = await server.get(route("score"));
      redraw();
      report.srcdoc = await (await server.fetch("GET", route("report"))).text();
    } catch (error) {
      problem = explain(error);
    }
  });
  load();

  return () => [
    h(
      "section.panel",
      h("h2.title", path),
      note([recordingFacts(recording), model && ` · ${model}`]),
      h("div.stack", score && scoreView(score, task)),
      h(
        "div.actions",
        h("button", { onclick: xdf }, "Download XDF"),
        model && h("button", { onclick: csv }, "Download CSV"),
        h("button", { onclick: html }, "Download report"),
        problem && h("button", { onclick: load }, "Try again"),
      ),
      // Cues may also come from another program, in a recording of a whole session.
      (!task || task.kind === "cued") && training(),
      h("p", { role: "status", "data-tone": problem && "bad" }, load.busy ? "Writing the report…" : problem),
    ),
    report.srcdoc && report,
  ];
}
