// Copy spelling with rows and columns. Its flashes are labelled, so the decoder learns from them.

import { confirmFlicker } from "../../flicker.js";
import { isOverload } from "../frame/session.js";
import { h } from "../frame/view.js";
import { checkbox, field, note, recalled, remember } from "../parts/controls.js";
import { taskScreen } from "../parts/task.js";
import { BACKSPACE, SPACE } from "../typed.js";

/** @import { TaskInfo } from "api" */
/** @import { Frames } from "../frame/stage.js" */

const FLASH = 100; // Milliseconds, as are all times here.
const PERIOD = 167;
const SLOWER = 1.5; // Each time that the server says that it is overloaded.
const SLOWEST = 4 * PERIOD;
const FIND = 2500; // To find the next symbol.
const PATIENCE = 3000; // For the last flash's window and its selection.

/** @template T @param {T[]} items */
const shuffled = (items) =>
  items
    .map((item) => ({ item, order: Math.random() }))
    .sort((a, b) => a.order - b.order)
    .map(({ item }) => item);

/** The symbols that each marker lights. A grid with one row or one column flashes only across it. @param {string[][]} rows */
function linesOf(rows) {
  const width = Math.max(...rows.map((row) => row.length));
  const columns = Array.from({ length: width }, (_, at) => rows.flatMap((row) => row[at] ?? []));
  return Object.entries({ row: rows, col: columns })
    .filter(([, lines]) => lines.length > 1)
    .flatMap(([axis, lines]) => lines.map((symbols, at) => ({ marker: `${axis}${at + 1}`, symbols })));
}

/** @type {import("./registry.js").SessionScreen} */
export const spellingScreen = {
  id: "spelling",
  name: "Copy spelling",
  needsPerson: true,
  suits: ({ model, info }) => model?.paradigm === "p300" && !info.request.keyboard,
  open({ session, signal }) {
    const { speller } = session.info.request;
    const rows = speller.grid.map((row) => [...row]);
    const lines = linesOf(rows);
    /** @type {Record<string, string>} */
    const faces = rows.flat().includes(BACKSPACE) ? { [SPACE]: "␣", [BACKSPACE]: "⌫" } : {};
    const values = recalled("spelling", { text: "", record: true });
    /** @type {string[]} */
    let lit = [];
    let outlined = "";
    let period = PERIOD;
    session.listen((event) => {
      if (isOverload(event)) period = Math.min(SLOWER * period, SLOWEST);
    }, signal);

    /** @param {string[]} symbols */
    const light =
      (symbols, outline = "") =>
      () => {
        [lit, outlined] = [symbols, outline];
      };

    /** @param {Frames} frames @param {string} wanted */
    async function spellOne(frames, wanted) {
      let firstFlash = Infinity;
      let selected = false;
      const over = new AbortController();
      // A `select` also closes any symbol that was left half done, which is not this one.
      session.listen(
        (event) => {
          selected ||= event.type === "selection" && event.lsl_time >= firstFlash;
        },
        AbortSignal.any([frames.signal, over.signal]),
      );
      await frames.until((await frames.show(light([], wanted), "select")) + FIND);
      await frames.until((await frames.show(light([]))) + 500);
      for (const { marker, symbols } of Array.from({ length: speller.rounds }, () => shuffled(lines)).flat()) {
        if (selected) break;
        const onset = await frames.show(
          light(symbols),
          `${symbols.includes(wanted) ? "target" : "nontarget"}/${marker}`,
        );
        firstFlash = Math.min(firstFlash, session.clock.toServer(onset));
        await frames.until(onset + FLASH);
        await frames.show(light([]));
        await frames.until(onset + period);
      }
      await frames.until(performance.now() + PATIENCE, () => selected);
      // If some flashes were lost, a new `select` makes the server decide on the rest.
      if (!selected) await frames.until((await frames.show(light([]), "select")) + PATIENCE, () => selected);
      over.abort();
    }

    /** @param {Frames} frames @param {TaskInfo} task */
    async function play(frames, { id, plan, done }) {
      for (let at = done; at < plan.length; at = (await session.taskRequest("GET", `/${id}`)).done) {
        await spellOne(frames, plan[at]);
      }
    }

    function stage() {
      const { plan = [], score } = session.tasks.at(-1) ?? {};
      const answers = score?.trials.map(({ answer }) => answer) ?? [];
      /** @param {string | null} symbol */
      const face = (symbol) => (symbol ? (faces[symbol] ?? symbol) : "·");
      /** @param {string} symbol */
      const cell = (symbol) =>
        h("span", { class: lit.includes(symbol) ? "lit" : symbol === outlined && "wanted" }, face(symbol));
      // Only the part being copied shows, so that the grid never moves.
      const from = Math.max(0, answers.length - 8);
      return [
        h(
          "div.spelled",
          h("p.goal", plan.slice(from).map(face).join("")),
          h("output", answers.slice(from).map(face).join("")),
        ),
        h(
          "div.grid",
          rows.map((row) => h("div", row.map(cell))),
        ),
        h("p.caution", { role: "alert" }, answers.at(-1) === null && "No response was found. Count each flash."),
      ];
    }

    async function request() {
      remember("spelling", values);
      light([])();
      return { text: values.text.trim(), record: values.record };
    }

    const fields = () => [
      h("h2.title", "Copy spelling"),
      h("p", h("strong", "Flashes can cause a seizure in people with photosensitive epilepsy.")),
      h(
        "p",
        `Look at the outlined symbol, and count its flashes in silence. As the speller gets to know you, it may
        go back and revise earlier letters.`,
      ),
      session.simulated && note("The simulated person will copy your text."),
      field("Text to copy", values, "text", { placeholder: "hello", required: true, pattern: ".*\\S.*" }),
      checkbox("Record", values, "record"),
    ];

    return taskScreen(session, signal, { kind: "spelling", fields, request, consent: confirmFlicker, play, stage })
      .draw;
  },
};
