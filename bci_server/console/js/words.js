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
  participant_code: "Participant code",
  profile: "Saved profile",
  name: "Name",
  classes: "Classes",
  names: "Targets",
  n_trials: "Trials",
  seconds: "Seconds each",
  text: "Text to copy",
};

/** The server names an option by its field: in backticks, or before a colon. Here it has a label. */
export const withLabels = (message) => message
  .replace(/`([\w.]+)`/g, (_, field) => `“${LABELS[field] ?? field}”`)
  .replace(/(?<=^|; )(?:\w+\.)*?([a-z_]+)(?:\.\d+)?: /g, (whole, field) => (LABELS[field] ? `“${LABELS[field]}”: ` : whole));

export const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
export const list = (text) => text.split(",").map((item) => item.trim()).filter(Boolean);
export const few = (names) => (names.length > 6 ? `${names.length} channels` : names.join(", "));
export const minutes = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

export function title({ request }) {
  const { id, source, model } = request;
  const from = source.name ?? source.path ?? source.source_id ?? `${source.type} source`;
  return `${id ?? from} · ${model?.split(/[\\/]/).at(-1) || "no model"}`;
}

/** The stream's measured rate, loss and jitter. */
export function timing(info) {
  const { timing, sfreq } = info;
  if (!timing) return "";
  const rate = timing.sfreq ? `Measured rate ${timing.sfreq.toFixed(1)} Hz` : "Measuring the rate";
  const jitter = timing.jitter === null ? "" : ` · jitter ${(1000 * timing.jitter).toFixed(1)} ms`;
  return `${rate} (declared ${+sfreq.toFixed(1)} Hz) · ${(100 * timing.loss).toFixed(1)}% of samples lost${jitter}`;
}
