"""How well a session was decoded: events sorted into `trials`, and their `scores`."""
