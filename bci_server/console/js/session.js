// The frame around a session's screens: its steps, its state, and how it ends.

import { showFlicker } from "./board.js";
import { showCued } from "./cued.js";
import { action, complain, el, every, mount, say } from "./dom.js";
import { showElectrodes } from "./electrodes.js";
import { showLive } from "./live.js";
import { controlRecording } from "./recording.js";
import { keepReport } from "./report.js";
import { showSpeller } from "./speller.js";
import { withLabels } from "./words.js";

const flickers = ({ model }) => model?.paradigm === "ssvep";
const spells = ({ model }) => model?.paradigm === "p300";
const VIEWS = {
  electrodes: { name: "Electrodes", show: showElectrodes, suits: () => true },
  live: { name: "Live", show: showLive, suits: () => true },
  flicker: { name: "Flicker task", show: showFlicker, suits: flickers, task: true },
  speller: { name: "Speller task", show: showSpeller, suits: spells, task: true },
  cued: { name: "Cued task", show: showCued, suits: () => true, task: true },
};
const STATES = {
  running: { tone: "good" },
  connecting: { tone: "degraded", banner: "No connection to the server. Trying again." },
  waiting: { tone: "degraded", banner: "No data yet." },
  stalled: { tone: "bad", banner: "Data has stopped." },
  failed: { tone: "bad", banner: "The session failed." },
  finished: { tone: "calm", banner: "The replay has finished." },
  closed: { tone: "calm", banner: "The session has ended." },
};

export function showSession(screen, session, wanted, signal) {
  const ui = mount(screen, "session");
  const { info } = session;
  const view = VIEWS[wanted]?.suits(session) ? VIEWS[wanted] : VIEWS.live;
  const links = Object.entries(VIEWS).map(([key, each]) => [
    each,
    el("a", { href: `#/session/${session.id}/${key}`, ariaCurrent: each === view ? "page" : null }, each.name),
  ]);
  const opened = performance.now();

  ui.steps.prepend(...links.map(([, link]) => link));
  ui.simulated.hidden = !(info.request.source.name ?? "").startsWith("Simulated");
  ui.end.onclick = action(async () => {
    const learnt = info.request.adapt && info.adaptation?.labels && !info.request.save_profile;
    const question = `End this session?${learnt ? " What it has learnt is lost unless you saved a profile." : ""}`;
    if (!session.over && !confirm(question)) return;
    if (session.state !== "closed") {
      await session.refresh();
      // With 507 it has ended, but a file is not whole. The next screen would clear a banner.
      await session.stop().catch((error) => (error.status === 507 ? alert(error.message) : Promise.reject(error)));
    }
    keepReport(session);
    location.hash = "#/report";
  });
  session.on("reply", ({ detail }) => detail && complain(detail), { signal });
  session.followPointer(signal, { waits: Boolean(view.task) });
  controlRecording(ui, session, signal);

  every(1000, signal, () => session.poll(() => session.refresh()));
  every(200, signal, () => {
    const { state, over, replay } = session;
    const { tone, banner } = STATES[state] ?? {};
    // Every page starts out connecting, which is no news.
    const trouble = banner && (state !== "connecting" || session.clock.ready || performance.now() > opened + 3000);
    const detail = ["waiting", "stalled", "failed"].includes(state) ? withLabels(info.message) : "";
    const ranOut = replay && state === "stalled";
    say(ui.state, state, ranOut ? "calm" : tone);
    if (ranOut) say(ui.stopped, `The replay has finished, or was stopped. ${detail}`, "calm");
    else say(ui.stopped, trouble ? `${banner} ${detail}` : "", tone);
    ui.stopped.hidden = !trouble;
    ui.body.toggleAttribute("data-stale", Boolean(trouble) && state !== "finished");
    say(ui.end, over ? "Show report" : "End session");
    ui.end.classList.toggle("primary", over);
    for (const [each, link] of links) link.hidden = !each.suits(session) || Boolean(each.task && (replay || over));
    ui.replay.hidden = !replay;
  });
  view.show(ui.body, session, signal);
}
