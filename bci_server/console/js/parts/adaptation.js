// How right the decoder has been, what it has learnt, and saving that as a profile.

import { action, repeat, statusOf } from "../frame/page.js";
import { server } from "../frame/server.js";
import { h } from "../frame/view.js";
import { count, percent } from "../words.js";
import { field, figure, note } from "./controls.js";

/** @import { Totals } from "api" */

const POLL = 2000; // Milliseconds.
const MEANING = `“As trained” is the frozen model, which never changes. “As adapted” is the same model with what it
  has learnt from this person's cues. Each window is scored before it is learnt from, and every class counts equally.
  A profile keeps what was learnt for next time, and these figures with it.`;

/** @param {Totals} totals */
function headline({ trials, trials_right, symbols_copied, symbols_right }) {
  if (symbols_copied) return `${symbols_right} of ${count(symbols_copied, "symbol")} right`;
  return trials > 0 && `${trials_right} of ${count(trials, "trial")} right`;
}

/** @param {import("api").SessionInfo} info */
function verdict({ adaptation: scores, request }) {
  if (scores?.at_chance) return "The decoder is at chance. Check the electrodes and the cues.";
  if (!request.adapt) return "This session doesn't adapt to the person.";
  if (!scores?.labels) return "It has learnt from no cue yet.";
  const using = scores.using === "frozen" ? "as it was trained" : "as adapted";
  return `Using the model ${using}${scores.paused ? "; learning is paused" : ""}.`;
}

/**
 * @param {import("../frame/session.js").WatchedSession} session @param {AbortSignal} signal
 * @param {{ log: (text: string) => void, onReset: () => void }} listeners
 */
export function adaptationPanel(session, signal, { log, onReset }) {
  const { info, path } = session;
  const values = { name: info.profile ?? "" };
  // A profile brings the windows of earlier sessions, which mustn't pass for this one's score.
  const inherits = Boolean(info.profile);
  /** @type {Totals | undefined} */
  let totals;
  async function fetchTotals() {
    totals = await server.get(`${path}/totals`);
  }
  repeat(POLL, signal, () => session.poll(fetchTotals));

  /** @param {string} verb */
  async function adapt(verb) {
    info.adaptation = await server.post(`${path}/adaptation/${verb}`);
  }
  const pause = action(() => adapt(info.adaptation?.paused ? "resume" : "pause"));
  const reset = action(async () => {
    if (!confirm("Forget what it has learnt?")) return;
    await adapt("reset");
    onReset();
  });
  const save = action(async () => {
    const name = values.name.trim();
    try {
      await server.post(`${path}/profile/save`, { name, overwrite: false });
    } catch (error) {
      if (statusOf(error) !== 409) throw error;
      if (!confirm(`There is already a profile named '${name}', which may be someone else's. Replace it?`)) return;
      await server.post(`${path}/profile/save`, { name, overwrite: true });
    }
    log(`Saved profile '${name}'.`);
  });

  return () => {
    const { adaptation: scores, request } = info;
    const button = { type: "button", disabled: !request.adapt };
    const windows = h(
      "dl",
      figure("As trained", percent(scores?.frozen)),
      figure("As adapted", percent(request.adapt ? scores?.adapted : null)),
      figure("Windows", scores?.labels ?? 0),
    );
    return h(
      "section.panel.adaptation",
      h("h2", "This session"),
      h("p.total", totals && headline(totals)),
      h("p.muted", { "data-tone": scores?.at_chance && "bad" }, verdict(info)),
      !inherits && [h("h3", "Recent cued windows right"), windows],
      h(
        "details",
        h("summary", inherits ? "Windows right, with earlier sessions" : "What these mean"),
        inherits && windows,
        note(MEANING),
      ),
      h(
        "form.actions",
        { onsubmit: save },
        h("button", { ...button, onclick: pause }, scores?.paused ? "Resume" : "Pause"),
        h("button", { ...button, onclick: reset }, "Reset"),
        field("", values, "name", { "aria-label": "Profile name", placeholder: "profile", required: true }),
        h("button", "Save"),
      ),
    );
  };
}
