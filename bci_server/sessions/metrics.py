"""What a server counts for Prometheus. No label holds a client's text or a decoded class."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.sessions = Gauge("bci_sessions", "Sessions, by state.", ["state"], registry=registry)
        self.clients = Gauge("bci_clients", "Open WebSockets.", registry=registry)
        self.samples = Counter("bci_samples", "Samples read from sources.", registry=registry)
        self.predictions = Counter(
            "bci_predictions", "Windows decoded, by quality.", ["quality"], registry=registry
        )
        self.statuses = Counter(
            "bci_status_events", "Stalls, gaps and other news.", ["state"], registry=registry
        )
        self.latency = Histogram(
            "bci_latency_seconds",
            "From the timestamp of a window's newest sample to its prediction.",
            buckets=(0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2),
            registry=registry,
        )
