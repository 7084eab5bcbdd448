"""Sends recorded or simulated EEG as LSL streams."""
