// Switches: each blink, long blink and clench, shown as it is found.

import { classColour } from "../dom.js";
import { action, keepAwake } from "../frame/page.js";
import { h } from "../frame/view.js";
import { note } from "../parts/controls.js";
import { startDetector } from "../parts/detector.js";
import { withLabels } from "../words.js";

/** @import { Switch } from "api" */

const LOG_LINES = 30;
/** @type {Record<Switch["name"], { title: string, how: string }>} */
const GESTURES = {
  long_blink: { title: "Long blink", how: "Close your eyes for about a second, then open them." },
  clench: { title: "Clench", how: "Bite down firmly for about a second." },
  blink: { title: "Blink", how: "Everybody blinks all the time, so this one makes a poor button." },
};
const NAMES = /** @type {Switch["name"][]} */ (Object.keys(GESTURES));
const ABOUT = "These are eye and muscle signals, not brain signals. They need no model and no calibration.";

/** @type {import("./registry.js").SessionScreen} */
export const switchesScreen = {
  id: "switches",
  name: "Switches",
  open({ session, signal }) {
    if (!session.info.request.switches) {
      const start = action(() => startDetector(session, { switches: true }, "switches"));
      return () =>
        h(
          "form.panel.narrow",
          { onsubmit: start },
          h("h2.title", "Switches"),
          h("p", `A long blink or a clench of the jaw can be a button. ${ABOUT}`),
          h("div.actions", h("button.primary", "Start finding them")),
          note("This starts a session with switches on, from the same source."),
        );
    }

    const joinedAt = session.info.last_id;
    /** @type {Switch[]} Newest first. */
    let found = [];
    let advice = "";
    session.listen(
      (event) => {
        if (event.type === "switch") found = [event, ...found].slice(0, LOG_LINES);
        if (event.type === "status" && event.state === "warning" && /blink|clench|switch/i.test(event.message)) {
          advice = withLabels(event.message);
        }
      },
      signal,
      { history: true },
    );
    keepAwake(signal);

    /** @param {Switch["name"]} name */
    function lamp(name) {
      const { title, how } = GESTURES[name];
      const last = found.find((each) => each.name === name);
      return h(
        "section.panel.gesture",
        // A new key makes a new element, whose glow starts again.
        h("div.lamp", {
          key: last,
          class: last && last.id > joinedAt && "found",
          style: `color: ${classColour(NAMES, name)}`,
        }),
        h("h2.title", title),
        note(how),
        session.simulated &&
          h("button", { onclick: action(() => session.attend(name)) }, `Simulate a ${title.toLowerCase()}`),
      );
    }

    /** @param {Switch} event */
    const line = ({ name, start }) => h("li", `${start.toFixed(1)} s: ${GESTURES[name].title}`);

    return () =>
      h(
        "div.stack",
        advice && h("p.banner", { "data-tone": "degraded" }, advice),
        h("div.gestures.fades", NAMES.map(lamp)),
        h(
          "section.panel.news",
          h("h2", "Found"),
          h(
            "p.unseen",
            { role: "status" },
            found[0] && `${GESTURES[found[0].name].title} at ${found[0].start.toFixed(0)} s`,
          ),
          h("ol", { tabindex: 0, "aria-label": "Gestures, newest first" }, found.map(line)),
          note([ABOUT, " To press keys with them, see ", h("code", "bci bridge"), "."]),
        ),
      );
  },
};
