// Puts the server's messages and figures into the console's words.

const LABELS = {
  channels: "Channel names",
  rename: "Renamed channels",
  device: "Device profile",
  unit: "Unit",
  sfreq: "Sampling rate",
  stream: "Stream of an XDF file",
  labels: "Markers that are cues",
  frequencies: "Flicker rates",
  confidence: "Confidence",
  markers: "Other marker streams",
  marker_offset: "Display delay",
};

/** The server names an option by its field, in backticks. Here it has a label on the set-up page. */
export const withLabels = (message) =>
  Object.entries(LABELS).reduce((text, [field, label]) => text.replaceAll(`\`${field}\``, `“${label}”`), message);

export const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
export const list = (text) => text.split(",").map((item) => item.trim()).filter(Boolean);
export const few = (names) => (names.length > 6 ? `${names.length} channels` : names.join(", "));
export const minutes = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

export function title({ request: { source, model } }) {
  const from = source.name ?? source.path ?? source.source_id ?? `${source.type} source`;
  return `${from} · ${model?.split(/[\\/]/).at(-1) || "no model"}`;
}

/** The stream's measured rate, loss and jitter. */
export function timing({ timing, sfreq }) {
  if (!timing) return "";
  const rate = timing.sfreq ? `Measured rate ${timing.sfreq.toFixed(1)} Hz` : "Measuring the rate";
  const jitter = timing.jitter === null ? "" : ` · jitter ${(1000 * timing.jitter).toFixed(1)} ms`;
  return `${rate} (declared ${+sfreq.toFixed(1)} Hz) · ${(100 * timing.loss).toFixed(1)}% of samples lost${jitter}`;
}
