"""What the web layer reads of the daemon. The daemon fits these protocols, so web/ need not import it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from twin.asset import Asset
from twin.config.schema import Config
from twin.fleet import Fleet
from twin.record import Advice, Doubt, Record
from twin.service.store.database import Store
from twin.service.store.trace import Trace
from twin.service.web.metrics import Metrics
from twin.verdict import Verdict


class Backlog(NamedTuple):
    """The messages that wait to be applied, and how many seconds they wait, here or at the broker."""

    messages: int
    lag: float


class AssetView(Protocol):
    @property
    def asset(self) -> Asset: ...

    @property
    def heard(self) -> float | None:
        """When its last reading arrived."""

    @property
    def events(self) -> int:
        """How many it has applied since the daemon started."""

    @property
    def shows_gap(self) -> bool:
        """Whether its record has a doubt or a note about a lost session."""

    @property
    def trace(self) -> Trace: ...


class EngineView(Protocol):
    @property
    def fleet(self) -> Fleet: ...

    @property
    def store(self) -> Store: ...

    @property
    def shard(self) -> tuple[int, int]: ...

    @property
    def monitored(self) -> Mapping[str, AssetView]: ...

    @property
    def outage(self) -> str | None:
        """Why the daemon can vouch for no asset just now. It is among the doubts about each."""

    def doubts(self, name: str) -> Sequence[Doubt]:
        """The daemon's own doubts about an asset."""

    def verdict(self, name: str, doubts: Sequence[Doubt] = ()) -> Verdict:
        """Under the daemon's own doubts and these."""

    def record(self, name: str, doubts: Sequence[Doubt] = ()) -> Record:
        """Under the daemon's own doubts and these."""


class DaemonView(Protocol):
    @property
    def config(self) -> Config: ...

    @property
    def metrics(self) -> Metrics: ...

    @property
    def engine(self) -> EngineView | None:
        """None while the daemon starts. A reload replaces it."""

    @property
    def unready(self) -> str | None:
        """Why readings are not being taken or answered, if they are not."""

    @property
    def connected(self) -> bool: ...

    @property
    def store_writable(self) -> bool: ...

    @property
    def backlog(self) -> Backlog: ...

    def submit_event(self, asset: str, payload: bytes) -> Advice | None:
        """As if it had come by MQTT, and durable on return. Gives a what-if's answer. Raises `Rejected`."""
