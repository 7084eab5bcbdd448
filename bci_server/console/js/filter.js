// The EEG's display filter. It changes nothing that is decoded or recorded.

/** A Butterworth band pass: second order at its lower edge, and fourth at its upper. */
export function bandPass(values, rate, low, high) {
  let filtered = section(values, (2 * Math.PI * low) / rate, Math.SQRT1_2, -1);
  if (high >= rate / 2) return filtered;
  for (const q of [0.5412, 1.3066]) filtered = section(filtered, (2 * Math.PI * high) / rate, q, 1);
  return filtered;
}

/** One biquad with its corner at `angle` radians a sample: low pass if `sign` is 1, high pass if -1. */
function section(values, angle, q, sign) {
  const damping = Math.sin(angle) / (2 * q);
  const gain = (1 - sign * Math.cos(angle)) / 2 / (1 + damping);
  const a1 = (-2 * Math.cos(angle)) / (1 + damping);
  const a2 = (1 - damping) / (1 + damping);
  let z1 = 0;
  let z2 = 0;
  return values.map((value) => {
    const result = gain * value + z1;
    z1 = 2 * sign * gain * value - a1 * result + z2;
    z2 = gain * value - a2 * result;
    return result;
  });
}
