"""Learning from labels while a session runs."""
