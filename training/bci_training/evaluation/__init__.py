"""Scoring: protocols, playback, metrics, comparison and the report."""
