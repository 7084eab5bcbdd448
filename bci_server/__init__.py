"""Real-time EEG decoding that needs no calibration."""
