"""Where a session's events and signal go while it runs."""
