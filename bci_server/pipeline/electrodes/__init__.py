"""Where a cap's channels lie, and how they map onto a model's."""
