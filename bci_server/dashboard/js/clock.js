// Relates this page's clock to the server's, from the quickest of the recent round trips.

const KEPT = 30;

export class Clock {
  #trips = [];

  query() {
    return { type: "clock", ref: `clock:${performance.now()}` };
  }

  /** Takes the server's reply, and says whether it answered a clock query. */
  hear({ ref, time }) {
    if (!String(ref).startsWith("clock:")) return false;
    const sent = Number(ref.slice("clock:".length));
    const received = performance.now();
    this.#trips.push({ error: (received - sent) / 2, offset: time - (sent + received) / 2000 });
    this.#trips = this.#trips.slice(-KEPT);
    return true;
  }

  get ready() {
    return this.#trips.length >= 5;
  }

  /** The most, in milliseconds, by which the two clocks can disagree. */
  get error() {
    return this.#best.error;
  }

  /** A `performance.now()` time, in seconds on the server's LSL clock. */
  toServer(ms) {
    return ms / 1000 + this.#best.offset;
  }

  get #best() {
    return this.#trips.reduce((best, trip) => (trip.error < best.error ? trip : best));
  }
}
