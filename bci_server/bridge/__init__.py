"""A client that turns a session's events into key presses and OSC messages."""
