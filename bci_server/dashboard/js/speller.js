// A P300 speller. Copy spelling labels its flashes; free spelling sends no labels.

import { el, mount, say } from "./dom.js";
import { control, shuffled } from "./task.js";

const FLASH = 100;
const PERIOD = 167;
const PAUSE = 2500; // To find the next symbol.
const PATIENCE = 3000; // For the last flash's window and its selection.

export function showSpeller(parent, connection, signal) {
  const ui = mount(parent, "speller");
  const { grid, rounds } = connection.info.speller;
  const rows = grid.map((row) => [...row].map((symbol) => el("span", {}, symbol)));
  const cells = rows.flat();
  const columns = Array.from({ length: Math.max(...rows.map((row) => row.length)) }, (_, index) =>
    rows.map((row) => row[index]).filter(Boolean));
  const named = (axis, lines) => (lines.length > 1 ? lines.map((lit, i) => [`${axis}${i + 1}`, lit]) : []);
  const lines = [...named("row", rows), ...named("col", columns)];
  const cellOf = (symbol) => cells.find(({ textContent }) => textContent === symbol);
  let goal = [];
  let typed = null;
  ui.stage.append(...rows.map((row) => el("div", {}, ...row)));

  connection.on(signal, (event, fresh) => {
    if (event.type !== "selection" || !fresh || !typed) return;
    typed.push(event.symbol);
    say(ui.typed, typed.join(""));
  });

  const clear = () => cells.forEach((cell) => (cell.className = ""));

  async function prepare() {
    const text = [...ui.form.elements.text.value.trim()];
    goal = text.map((symbol) => (cellOf(symbol) ? symbol : symbol.toUpperCase()));
    const stranger = goal.find((symbol) => !cellOf(symbol));
    if (stranger) throw new Error(`'${stranger}' is not in the grid. Use only its symbols.`);
    ui.warning.returnValue = "";
    ui.warning.showModal();
    await new Promise((resolve) => (ui.warning.onclose = resolve));
    return ui.warning.returnValue === "go";
  }

  async function spellOne(run, wanted) {
    const before = typed.length;
    const selected = () => typed.length > before;
    await run.until((await run.show(() => wanted?.classList.add("wanted"), "select")) + PAUSE);
    await run.until((await run.show(clear)) + 500);
    for (const [name, lit] of Array.from({ length: rounds }, () => shuffled(lines)).flat()) {
      if (selected()) return;
      const label = !wanted ? "" : lit.includes(wanted) ? "target/" : "nontarget/";
      const onset = await run.show(() => lit.forEach((cell) => cell.classList.add("lit")), label + name);
      await run.until(onset + FLASH);
      await run.show(clear);
      await run.until(onset + PERIOD);
    }
    await run.until(performance.now() + PATIENCE, selected);
    // If some flashes were lost, a new `select` makes the server decide on the rest.
    if (!selected()) await run.until((await run.show(clear, "select")) + PATIENCE, selected);
  }

  async function play(run) {
    typed = [];
    say(ui.goal, goal.join(""));
    say(ui.typed, "");
    say(ui.progress, "Look at your symbol, and count its flashes in silence.");
    while (!goal.length || typed.length < goal.length) await spellOne(run, cellOf(goal[typed.length]));
    const hits = goal.filter((symbol, index) => symbol === typed[index]).length;
    say(ui.progress, `${hits} of ${goal.length} symbols were right.`);
  }

  control(ui, connection, signal, { prepare, play, clear });
}
