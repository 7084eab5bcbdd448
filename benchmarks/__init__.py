"""Measures the server against a floor, its peers and its limits. See docs/performance.md."""
