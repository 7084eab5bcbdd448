"""Measures the server against a floor, its peers and its limits. See docs/performance.md."""

import os

# Set here, as the peers' environments have no bci_server to do it.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
