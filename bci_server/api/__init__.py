"""The HTTP and WebSocket interface to sessions."""
