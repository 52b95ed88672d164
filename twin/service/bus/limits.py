"""What an MQTT 5 broker says that it allows. Under MQTT 3.1.1 it says nothing, and the defaults hold."""

from collections.abc import Iterator
from typing import Any, NamedTuple

SESSION_SECONDS = 7 * 86400  # what the daemon asks for
_MOST_IN_FLIGHT = 500
_LARGEST_PACKET = (1 << 28) - 1  # that MQTT can frame
_FILTERS_A_PACKET = 8  # AWS IoT takes no more, and does not announce it
_SUBSCRIBE_BYTES, _FILTER_BYTES = 8, 3  # of framing, at most: for a packet, and for each filter in it


class Limits(NamedTuple):
    in_flight: int = _MOST_IN_FLIGHT  # Receive Maximum
    packet_bytes: int = _LARGEST_PACKET  # Maximum Packet Size
    session_seconds: int = SESSION_SECONDS  # Session Expiry Interval
    retain: bool = True
    qos_1: bool = True

    @classmethod
    def of(cls, connack_properties: Any) -> "Limits":
        def given(name: str, default: int) -> int:
            return int(getattr(connack_properties, name, default))

        return cls(
            in_flight=min(_MOST_IN_FLIGHT, given("ReceiveMaximum", _MOST_IN_FLIGHT)),
            packet_bytes=given("MaximumPacketSize", _LARGEST_PACKET),
            session_seconds=given("SessionExpiryInterval", SESSION_SECONDS),
            retain=given("RetainAvailable", 1) > 0,
            qos_1=given("MaximumQoS", 1) > 0,
        )

    def batches(self, filters: list[str]) -> Iterator[list[str]]:
        """The filters, as many at a time as one SUBSCRIBE packet may hold."""
        batch: list[str] = []
        size = _SUBSCRIBE_BYTES
        for each in filters:
            more = len(each.encode()) + _FILTER_BYTES
            if len(batch) == _FILTERS_A_PACKET or (batch and size + more > self.packet_bytes):
                yield batch
                batch, size = [], _SUBSCRIBE_BYTES
            batch.append(each)
            size += more
        if batch:
            yield batch
