"""A BrainFlow board as an LSL stream."""
