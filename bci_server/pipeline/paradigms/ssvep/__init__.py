"""SSVEP: which of several flickering targets the user watches."""
