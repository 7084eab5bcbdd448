"""The demo, and its simulated person. No model is trained or scored on it."""
