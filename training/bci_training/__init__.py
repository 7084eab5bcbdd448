"""Trains decoders across people, scores them on unseen ones, and exports them to ONNX."""
