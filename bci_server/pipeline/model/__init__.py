"""A model's file, and how it is run."""
