"""One keyboard for any input: a probability for each key, and prompts that sharpen it."""
