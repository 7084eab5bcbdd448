"""Runs pipelines on live sources, one thread each, and keeps what they publish."""
