// A task's score, just as the server gave it.

import { classColour } from "../dom.js";
import { h } from "../frame/view.js";
import { withLabels } from "../words.js";

/** @import { TaskScore, TaskInfo } from "api" */

/** @param {TaskScore} score @param {Pick<TaskInfo, "classes" | "names"> | null | undefined} task */
export function scoreView({ headline, facts, trials, commands }, task) {
  /** @param {string | null} name */
  const nameOf = (name) => (name ? (task?.names?.[name] ?? name) : "no answer");
  /** @param {string | null} name @param {string} text */
  const chip = (name, text, sure = true) =>
    h("li", { class: !sure && "unsure", style: `color: ${classColour(task?.classes ?? [], name)}` }, text);
  const chips = trials.map(({ truth, answer, sure }) => {
    if (!truth) return chip(answer, nameOf(answer), sure);
    if (!answer) return chip(truth, `${nameOf(truth)}: no answer`, sure);
    return chip(truth, `${nameOf(truth)} ${answer === truth ? "✓" : `✗ ${nameOf(answer)}`}`, sure);
  });
  return [
    h("p.total", { role: "status" }, headline),
    h("p", withLabels(facts.join(" "))),
    h("ol.chips", trials.length ? chips : commands.map((name) => chip(name, nameOf(name)))),
  ];
}
