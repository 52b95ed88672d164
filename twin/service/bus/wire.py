"""The two packets that come with every reading: PUBLISH and its acknowledgement.

paho spends 100 µs and six system calls on a reading and its record, more than the update takes. So these two
are framed here, a batch to a system call, and paho does all the rest: transports, sessions and keepalive.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from paho.mqtt.client import Client

PUBLISH, PUBACK = 3, 4
_SHORT = struct.Struct("!H")
_EXPIRY = b"\x05\x02"  # five bytes of properties follow, and they are the Message Expiry Interval
_FIRST_REFUSAL = 0x80
_REFUSALS = {
    0x87: "not authorized",
    0x90: "the topic is not allowed",
    0x95: "the message is too large",
    0x97: "a quota is exceeded",
    0x99: "the payload's format is not allowed",
}


class Message(NamedTuple):
    topic: str
    payload: bytes
    arrived: float
    mid: int = 0  # 0 at QoS 0, which is never acknowledged or repeated
    repeated: bool = False
    retained: bool = False


class PipedClient(Client):
    """Reads from `given` and writes to `unsent`, in place of its socket."""

    given = b""
    unsent: bytearray

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self.given:
            raise BlockingIOError
        data, self.given = self.given[:bufsize], self.given[bufsize:]
        return data

    def _sock_send(self, buf: bytes | bytearray) -> int:
        self.unsent += buf
        return len(buf)

    def _sock_close(self) -> None:
        if self._sock and self.unsent:  # the DISCONNECT packet
            with suppress(OSError):
                self._sock.send(self.unsent)
        super()._sock_close()

    def hang_up(self) -> None:
        super()._sock_close()


def _varint(data: bytes | bytearray, at: int) -> tuple[int, int]:
    """The number, and where it ends. Raises `IndexError` if the data ends first."""
    number = 0
    for shift in (0, 7, 14, 21):
        byte, at = data[at], at + 1
        number |= (byte & 127) << shift
        if byte < 128:
            return number, at
    raise ValueError("a packet's length is malformed")


def packets(unread: bytearray) -> Iterator[tuple[bytes, int]]:
    """Takes out each whole packet, and gives it with the place where its body starts."""
    while unread:
        try:
            size, start = _varint(unread, 1)
        except IndexError:
            return
        if len(unread) < start + size:
            return
        packet = bytes(unread[: start + size])
        del unread[: start + size]
        yield packet, start


def read_publish(packet: bytes, start: int, version: int, arrived: float) -> Message:
    flags, mid = packet[0], 0
    at = start + 2 + (packet[start] << 8 | packet[start + 1])
    topic = packet[start + 2 : at].decode(errors="replace")
    if flags & 6:
        mid, at = packet[at] << 8 | packet[at + 1], at + 2
    if version == 5:
        properties, at = _varint(packet, at)
        at += properties
    return Message(topic, packet[at:], arrived, mid, bool(flags & 8), bool(flags & 1))


def read_puback(packet: bytes, start: int) -> tuple[int, str | None]:
    """The id, and the reason if the broker refuses the message."""
    mid, code = packet[start] << 8 | packet[start + 1], packet[start + 2] if len(packet) > start + 2 else 0
    return mid, _REFUSALS.get(code, f"reason code {code}") if code >= _FIRST_REFUSAL else None


def publish(topic: str, payload: bytes, mid: int, retain: bool, version: int, expiry: int = 0) -> bytes:
    """At QoS 1, or at QoS 0 if `mid` is 0. An MQTT 5 broker drops it after `expiry` seconds, if given."""
    name = topic.encode()
    head = _SHORT.pack(len(name)) + name + (_SHORT.pack(mid) if mid else b"")
    if version == 5:
        head += _EXPIRY + expiry.to_bytes(4) if expiry else b"\0"
    size, fixed = len(head) + len(payload), [PUBLISH << 4 | bool(mid) << 1 | retain]
    while size > 127:
        fixed.append(size & 127 | 128)
        size >>= 7
    return b"".join((bytes(fixed), bytes((size,)), head, payload))


def puback(mid: int) -> bytes:
    return b"\x40\x02" + _SHORT.pack(mid)
