// A P300 speller. Copy spelling labels its flashes; free spelling sends no labels.

import { confirmFlicker } from "../flicker.js";
import { el, every, mount, say } from "./dom.js";
import { isAskedFor, stopRecording } from "./recording.js";
import { control, restartWith, resume, shuffled } from "./stage.js";
import { BACKSPACE, SPACE, Typed } from "./typed.js";
import { count } from "./words.js";

const FLASH = 100;
const PERIOD = 167;
const PAUSE = 2500; // To find the next symbol.
const PATIENCE = 3000; // For the last flash's window and its selection.
const FACES = { [SPACE]: "␣", [BACKSPACE]: "⌫" };

export function showSpeller(parent, session, signal) {
  const ui = mount(parent, "speller");
  const fields = ui.form.elements;
  const { speller } = session.info.request;
  const symbols = [...speller.grid.join("")];
  const edits = symbols.includes(SPACE) && symbols.includes(BACKSPACE);
  const cells = new Map(symbols.map((symbol) => [symbol, el("span", {}, (edits && FACES[symbol]) || symbol)]));
  const rows = speller.grid.map((row) => [...row].map((symbol) => cells.get(symbol)));
  const columns = Array.from({ length: Math.max(...rows.map((row) => row.length)) }, (_, index) =>
    rows.map((row) => row[index]).filter(Boolean));
  const named = (axis, lines) => (lines.length > 1 ? lines.map((lit, i) => [`${axis}${i + 1}`, lit]) : []);
  const lines = [...named("row", rows), ...named("col", columns)];
  const clear = () => cells.forEach((cell) => (cell.className = ""));
  let goal, typed, firstFlash;

  const kept = JSON.parse(sessionStorage.speller ?? "{}");
  fields.text.value = kept.text ?? "";
  fields.english.checked = kept.english ?? false;
  // What someone says freely is private, so it is recorded only if they ask.
  const copies = () => Boolean(fields.text.value.trim());
  let records = kept.copies === copies() ? kept.records : undefined;
  const showRecord = () => (fields.record.checked = records ?? (copies() || isAskedFor(session)));
  fields.record.onchange = () => (records = fields.record.checked);
  fields.text.oninput = () => {
    if (records && !copies()) records = undefined;
    showRecord();
  };
  every(200, signal, showRecord); // A recording may be started while this form is open.
  fields.edits.checked = edits;
  ui.grid.append(...rows.map((row) => el("div", {}, ...row)));
  cells.forEach((cell, symbol) => (cell.dataset.attend = symbol));

  async function prepare() {
    const { text, english, record } = fields;
    sessionStorage.speller = JSON.stringify({ text: text.value, english: english.checked, records, copies: copies() });
    if (fields.edits.checked !== edits) {
      return restartWith(session, { speller: { ...speller, grid: edits ? undefined : "text" } }, "speller");
    }
    const inGrid = (symbol) => (cells.has(symbol) ? symbol : symbol === " " && edits ? SPACE : symbol.toUpperCase());
    goal = [...text.value.trim()].map(inGrid);
    const stranger = goal.find((symbol) => !cells.has(symbol));
    if (stranger) throw new Error(`'${stranger}' is not in the grid. Use only its symbols.`);
    typed = new Typed(edits);
    firstFlash = Infinity;
    say(ui.goal, goal.map((symbol) => (edits && symbol === SPACE ? " " : symbol)).join(""));
    say(ui.warning, "");
    ui.typed.replaceChildren();
    clear();
    if (!(await confirmFlicker())) return false;
    // The session's recording, or an earlier task's, would take in this text too.
    if (!goal.length && !record.checked && session.info.recording) await stopRecording(session);
    return true;
  }

  async function spellOne(run, wanted) {
    const before = typed.selections.length;
    const selected = () => typed.selections.length > before;
    const select = fields.english.checked ? "select/prior=english" : "select";
    await run.until((await run.show(() => wanted?.classList.add("wanted"), select)) + PAUSE);
    await run.until((await run.show(clear)) + 500);
    for (const [name, lit] of Array.from({ length: speller.rounds }, () => shuffled(lines)).flat()) {
      if (selected()) return;
      const label = !wanted ? "" : lit.includes(wanted) ? "target/" : "nontarget/";
      const onset = await run.show(() => lit.forEach((cell) => cell.classList.add("lit")), label + name);
      firstFlash = Math.min(firstFlash, session.clock.toServer(onset));
      await run.until(onset + FLASH);
      await run.show(clear);
      await run.until(onset + PERIOD);
    }
    await run.until(performance.now() + PATIENCE, selected);
    // If some flashes were lost, a new `select` makes the server decide on the rest.
    if (!selected()) await run.until((await run.show(clear, select)) + PATIENCE, selected);
  }

  async function play(run) {
    session.on("*", (event) => {
      // Our first `select` also closes any symbol that was left half done, which is not ours to type.
      if (event.lsl_time < firstFlash || !typed.hear(event)) return;
      ui.typed.replaceChildren(...typed.spans());
      say(ui.warning, typed.selections.at(-1).response === false ? "No response was found, so nothing was typed." : "");
    }, { signal: run.signal });
    while (!goal.length || typed.selections.length < goal.length) {
      await spellOne(run, cells.get(goal[typed.selections.length]));
    }
    await run.until(performance.now() + 1000); // For the last revisions, and to read the text.
  }

  function finish() {
    const { selections } = typed;
    if (!selections.length) return;
    const hits = selections.filter(({ symbol, response }, at) => response !== false && symbol === goal[at]).length;
    const revised = selections.filter(({ revised }) => revised).length;
    const silent = selections.filter(({ response }) => response === false).length;
    ui.result.hidden = false;
    ui.text.replaceChildren(...typed.spans());
    say(ui.score, goal.length ? `${hits} of ${count(selections.length, "symbol")} right` : count(selections.length, "selection"));
    say(ui.facts, [
      revised && `The speller changed its mind about ${count(revised, "symbol")}, underlined here.`,
      silent && `It found no response for ${count(silent, "symbol")}. Check the electrodes, and count each flash.`,
    ].filter(Boolean).join(" "));
  }

  control(ui, session, signal, { name: "speller", prepare, play, finish });
  resume(ui, session);
}
