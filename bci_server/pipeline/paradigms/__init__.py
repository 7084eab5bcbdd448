"""The ways in which predictions become commands, decisions or symbols. A model names its own."""
