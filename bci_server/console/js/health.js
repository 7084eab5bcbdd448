// Each electrode's health, judged over seconds so that a blink doesn't change it.

const STEADY = 4000; // Milliseconds.
const ADVICE = {
  invalid: "No numbers are coming. Check its lead.",
  flat: "Flat. Check that it is plugged in.",
  clipped: "At the amplifier's limit. Reseat it.",
  noisy: "Far noisier than the others. Reseat it, or add gel.",
  mains: "Strong mains hum. Reseat it, or move away from power cables.",
  scale: "Not the size of EEG. Check the unit.",
  artefact: "Very large. Keep still, and check the reference.",
};

/** Follows the monitor's `channels` messages. A fault counts if most recent ones name it. */
export class Health {
  channels = [];
  #surveys = [];

  hear({ channels }) {
    const now = performance.now();
    const recent = this.#surveys.filter((survey) => survey.time > now - STEADY && survey.channels.length === channels.length);
    this.#surveys = [...recent, { time: now, channels }];
    this.channels = channels.map((channel, index) => {
      const seen = this.#surveys.flatMap((survey) => survey.channels[index].faults ?? []);
      const lasts = (fault) => seen.filter((each) => each === fault).length > this.#surveys.length / 2;
      const name = channel.site ?? channel.name;
      return { name, position: channel.position, used: channel.faults !== null, faults: [...new Set(seen)].filter(lasts) };
    });
  }
}

export const advice = (fault) => ADVICE[fault] ?? `Fault: ${fault}.`;
