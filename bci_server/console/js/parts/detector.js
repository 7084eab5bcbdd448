// Turns on a detector, which a session can't do once it has started.

/** @import { SessionRequestOutput } from "api" */

export const NO_MODEL = {
  model: null,
  adapt: null,
  frequencies: null,
  step: null,
  ftrl: null,
  labels: {},
  participant: {},
};

/**
 * A session with a model goes on untouched, and one with none starts beside it on the same source.
 * @param {import("../frame/session.js").WatchedSession} session @param {Partial<SessionRequestOutput>} settings @param {string} screen
 */
export function startDetector(session, settings, screen) {
  const keep = Boolean(session.info.request.model);
  return session.restart({ ...(keep && NO_MODEL), bands: true, ...settings }, screen, { keep });
}
