"""What the daemon counts as it works. All else is worked out when Prometheus asks."""

from collections import Counter as Tally

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.metrics import disable_created_metrics

from twin.ingest.items import LATER_REASONS, REASONS

_SECONDS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 60)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        # These three count every message, so they are plain numbers, without the library's locks.
        self.received = 0
        self.applied: Tally[tuple[str, str]] = Tally()  # by model and kind
        self.published: Tally[str] = Tally(dict.fromkeys(("risk", "advice", "command"), 0))

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"twin_{name}", meaning, labels, registry=registry)

        self.rejected = counter("rejected", "Messages, or parts of them, that were refused.", "reason")
        self.redelivered = counter("redelivered", "Messages that the broker repeated, and that were skipped.")
        self.connections = counter("connections", "Connections made to the broker.")
        self.faults = counter("faults", "Times that the twin itself failed on an asset.")
        self.refreshes = counter("refreshes", "Refreshes of a bank.", "result")
        # A series that first appears at 1 shows no increase.
        for reason in (*REASONS, *LATER_REASONS):
            self.rejected.labels(reason)
        for result in ("done", "failed"):
            self.refreshes.labels(result)
        self.latency = Histogram(
            "twin_latency_seconds",
            "From a reading's arrival to its record.",
            buckets=_SECONDS,
            registry=registry,
        )
        self.config_ok = Gauge("twin_config_ok", "0 if the last reload was refused.", registry=registry)
        self.config_ok.set(1)
