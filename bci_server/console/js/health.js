// Each electrode's health, judged over seconds so that a blink doesn't change it.

const STEADY = 4000; // Milliseconds.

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
