"""Chunks and markers in, events out. No thread, clock, socket or file."""
