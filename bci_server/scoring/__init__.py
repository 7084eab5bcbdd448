"""How well a session was decoded: a `run` of events sorted into `trials`, and their `scores`."""
