// Puts the server's messages and figures into the console's words.

const FIELDS = {
  channels: "Channel names",
  rename: "Channel names",
  device: "Device profile",
  unit: "Unit",
  sfreq: "Sampling rate",
  stream: "Stream of an XDF file",
  labels: "Markers that are cues",
  frequencies: "Flicker rates",
  confidence: "Confidence",
  markers: "Other marker streams",
  "marker-offset": "Display delay",
};
const FLAG = /(?:\b([Pp]ass) )?--([a-z-]+)( with| [a-z\d-]+(?=[.,]| if))?/g;

/** The server words its remedies for the command line, whose flags are fields of the set-up page. */
export function inWords(message) {
  const named = message.replace(/ or --rename|--rename or /g, "").replace(FLAG, (found, verb, flag, value = "") => {
    if (!(flag in FIELDS)) return found;
    if (!verb) return `“${FIELDS[flag]}”${value}`;
    return `${verb === "Pass" ? "Set" : "set"} “${FIELDS[flag]}”${value && ` to${value.replace(/^ with$/, "")}`}`;
  });
  const forTerminal = /(^|\s)--[a-z]|`/;
  const sentences = named.split(/(?<=\.) /).map((sentence) =>
    sentence.replace(/[,;] (or|and) [^,;]*$/, (clause) => (forTerminal.test(clause) ? "." : clause)));
  return sentences.filter((sentence) => !forTerminal.test(sentence)).join(" ") || named.replaceAll("`", "");
}

export const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
export const list = (text) => text.split(",").map((item) => item.trim()).filter(Boolean);
export const few = (names) => (names.length > 6 ? `${names.length} channels` : names.join(", "));
export const minutes = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

export function title({ source, model }) {
  const from = source.name ?? source.path ?? source.source_id ?? `${source.type} source`;
  return `${from} · ${model.split(/[\\/]/).at(-1) || "no model"}`;
}

/** The stream's measured rate, loss and jitter. */
export function timing({ timing, sfreq }) {
  if (!timing) return "";
  const rate = timing.sfreq ? `Measured rate ${timing.sfreq.toFixed(1)} Hz` : "Measuring the rate";
  const jitter = timing.jitter === null ? "" : ` · jitter ${(1000 * timing.jitter).toFixed(1)} ms`;
  return `${rate} (declared ${+sfreq.toFixed(1)} Hz) · ${(100 * timing.loss).toFixed(1)}% of samples lost${jitter}`;
}
