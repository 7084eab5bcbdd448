// How a session went: its totals, and the report and downloads of each recording that it made.

import { action, el, mount, say } from "./dom.js";
import { download, server } from "./server.js";
import { minutes, percent, title, withLabels } from "./words.js";

/** Keeps what the report needs, since the server forgets a session that has ended. */
export function keepReport({ info, past, recordings }) {
  const all = (type) => past.filter((event) => event.type === type);
  const [predictions, decisions] = [all("prediction"), all("decision")];
  const usable = predictions.filter(({ quality }) => quality !== "bad");
  const scores = all("adaptation").at(-1);
  const totals = {
    "Decoded for": predictions.length && minutes(predictions.at(-1).end - predictions[0].start),
    "Usable windows": predictions.length && percent(usable.length / predictions.length),
    Commands: all("command").length,
    "Sure decisions": decisions.length && `${decisions.filter(({ label }) => label).length} of ${decisions.length}`,
    "Symbols spelled": all("selection").length,
    "Cued windows right": scores?.frozen != null && percent(scores[scores.using]),
  };
  sessionStorage.report = JSON.stringify({
    title: title(info),
    simulated: (info.request.source.name ?? "").startsWith("Simulated"),
    totals: Object.entries(totals).filter(([, value]) => value),
    recordings,
  });
}

export async function showReport(screen, signal) {
  const ui = mount(screen, "report");
  const report = JSON.parse(sessionStorage.report);
  const route = (kind) => `/recordings/${kind}?path=${encodeURIComponent(ui.file.value)}`;
  const saveAs = (kind, ending) => action(() => download(route(kind), ui.file.value.replace(/\.xdf$/, ending)));

  async function open() {
    ui.page.hidden = true;
    say(ui.note, "Writing the report…");
    try {
      const page = await (await server.fetch("GET", route("report"))).text();
      signal.throwIfAborted();
      Object.assign(ui.page, { srcdoc: page, hidden: false });
      say(ui.note, "");
    } catch (error) {
      say(ui.note, withLabels(error.message), "bad");
    }
  }

  say(ui.title, report.title);
  ui.simulated.hidden = !report.simulated;
  ui.totals.append(...report.totals.map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))));
  ui.totals.hidden = !report.totals.length;
  ui.files.hidden = !report.recordings.length;
  if (!report.recordings.length) {
    return say(ui.note, "This session wasn't recorded, so there are no files and no fuller report. Next time, press Record.");
  }
  ui.file.append(...report.recordings.toReversed().map((path) => el("option", {}, path)));
  ui.file.onchange = open;
  ui.xdf.onclick = saveAs("file", ".xdf");
  ui.csv.onclick = saveAs("csv", ".csv");
  ui.html.onclick = saveAs("report", ".html");
  // As tall as its content, so that the page has one scroll bar.
  const fit = () => (ui.page.style.height = `${ui.page.contentDocument.documentElement.offsetHeight + 4}px`);
  ui.page.onload = fit;
  addEventListener("resize", fit, { signal });
  await open();
}
