// Every screen. To add one, write its module in this folder and list it here.
// A screen's `open` sets up whatever it needs until `signal` aborts, and returns the function that draws it.

import { cuedScreen } from "./cued.js";
import { electrodesScreen } from "./electrodes.js";
import { flickerScreen } from "./flicker.js";
import { liveScreen } from "./live.js";
import { neurofeedbackScreen } from "./neurofeedback.js";
import { recordingsScreen } from "./recordings.js";
import { setupScreen } from "./setup.js";
import { signInScreen } from "./sign-in.js";
import { spellingScreen } from "./spelling.js";
import { summaryScreen } from "./summary.js";
import { switchesScreen } from "./switches.js";
import { talkScreen } from "./talk.js";

/** @import { ModelInfo } from "api" */
/** @import { Draw } from "../frame/page.js" */
/** @import { WatchedSession } from "../frame/session.js" */

/**
 * @typedef {object} Screen At `#/ID` or `#/ID/ARGUMENT`.
 * @property {string} id
 * @property {string} name
 * @property {() => boolean} listed Whether the header links to it.
 * @property {(context: { signal: AbortSignal, models: ModelInfo[], argument: string }) => Draw} open
 */

/** @type {Screen[]} The first is the default. */
export const SCREENS = [setupScreen, recordingsScreen, summaryScreen, signInScreen];

/**
 * @typedef {object} SessionScreen At `#/session/SESSION/ID`, inside the session's frame.
 * @property {string} id
 * @property {string} name
 * @property {(session: WatchedSession) => boolean} [suits] Every session, if unset.
 * @property {boolean} [needsPerson] Hidden for a replay. The simulated person waits for its cues.
 * @property {(context: { signal: AbortSignal, session: WatchedSession }) => Draw} open
 */

/** @type {SessionScreen[]} */
export const SESSION_SCREENS = [
  electrodesScreen,
  liveScreen,
  talkScreen,
  flickerScreen,
  spellingScreen,
  cuedScreen,
  switchesScreen,
  neurofeedbackScreen,
];
