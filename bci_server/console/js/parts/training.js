// Trains a personal model on a cued recording, and hands it over.

import { action } from "../frame/page.js";
import { server } from "../frame/server.js";
import { h } from "../frame/view.js";
import { count, percent } from "../words.js";

/** @import { Trained } from "api" */

const AT_CHANCE = `That is no better than chance, so this model is unlikely to be of use. Check the
  electrodes, record more trials, or choose classes that differ more.`;

/** What this tab was told of a personal model when it trained it, or "". @param {string | null | undefined} model */
export const trainingNews = (model) => sessionStorage[`trained:${model}`] ?? "";

/**
 * A model that beats chance is used at once. One that doesn't waits for the user.
 * @param {() => string | null | undefined} recording @param {(model: string) => unknown} use
 */
export function trainer(recording, use) {
  /** @type {(Trained & { recording: unknown }) | null} */
  let trained = null;
  const useAnyway = action(() => trained && use(trained.model));
  const train = action(async () => {
    const request = { recording: recording() };
    /** @type {Trained} */
    const answer = await server.post("/models", request);
    const { model, accuracy, trials, chance, at_chance } = answer;
    trained = { ...answer, ...request };
    sessionStorage[`trained:${model}`] =
      `Your personal model got ${percent(accuracy)} of ${count(trials, "trial")} right,
      each judged without training on it. Chance is ${percent(chance)}. ${at_chance ? AT_CHANCE : ""}`;
    if (!at_chance) await use(model);
  });

  return () => {
    const last = trained?.recording === recording() ? trained : null;
    const news = train.busy ? "Training…" : trainingNews(last?.model);
    return h(
      "div.training",
      h(
        "div.actions",
        h("button.primary", { onclick: train, "aria-disabled": String(train.busy) }, "Train and use a personal model"),
        last?.at_chance && h("button", { onclick: useAnyway }, "Use it anyway"),
      ),
      h("p", { role: "status", "data-tone": last?.at_chance && !train.busy && "bad" }, news),
    );
  };
}
