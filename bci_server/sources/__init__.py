"""Where EEG comes from: LSL and pushed frames."""
