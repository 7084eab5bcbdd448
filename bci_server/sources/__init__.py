"""Where EEG comes from: LSL, files and pushed frames."""
