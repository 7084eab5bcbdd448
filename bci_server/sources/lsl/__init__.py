"""Lab Streaming Layer: finding streams and reading them."""

from bci_server.sources.lsl.listing import StreamSummary, list_streams
from bci_server.sources.lsl.source import LslSource

__all__ = ["LslSource", "StreamSummary", "list_streams"]
