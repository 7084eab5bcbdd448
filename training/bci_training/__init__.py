"""Trains decoders across people, scores them on unseen ones, and exports them to ONNX."""

import bci_server  # noqa: F401  First, as it turns off ONNX Runtime's telemetry.
