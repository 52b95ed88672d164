"""A broker that misbehaves to order, for what no real one here can be made to do. It serves one client."""

import socket
import struct
import threading
from contextlib import suppress
from typing import NamedTuple

from tests.brokers import Running, wait_for
from twin.service.bus import wire

CONNECT, PUBLISH, SUBSCRIBE, PINGREQ = 1, 3, 8, 12
RECEIVE_MAXIMUM, MAXIMUM_QOS, RETAIN_AVAILABLE, SESSION_EXPIRY = b"\x21", b"\x24", b"\x25", b"\x11"


class Published(NamedTuple):
    topic: str
    payload: bytes
    mid: int


def packet(first, body):
    return bytes([first, len(body)]) + body


class MockBroker(Running):
    """It speaks MQTT 5, and routes nothing. `answer(message)` gives a PUBACK's code, or None for silence."""

    def __init__(self, properties=b"", answer=lambda message: 0, granted=1):
        self.properties, self.answer, self._granted = properties, answer, granted
        self.published, self.subscribed, self.unanswered, self.connections = [], [], [], 0
        self._server, self._peer = socket.create_server(("127.0.0.1", 0)), None
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"

    def start(self):
        threading.Thread(target=self._serve, daemon=True).start()

    def stop(self):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.cut()

    def cut(self):
        with suppress(OSError, AttributeError):
            self._peer.shutdown(socket.SHUT_RDWR)

    def send(self, topic, payload, mid, repeated=False):
        whole = wire.publish(topic, payload, mid, False, 5)
        self._peer.sendall(bytes([whole[0] | repeated << 3]) + whole[1:])

    def acknowledge(self, mid, code=0):
        self._peer.sendall(packet(0x40, struct.pack("!HB", mid, code)))

    def on(self, topic):
        return [each.payload for each in list(self.published) if each.topic == topic]

    def wait(self, topic, text=b""):
        return wait_for(lambda: [each for each in self.on(topic) if text in each], lambda: self.published)[0]

    def _serve(self):
        with suppress(OSError):
            while True:
                self._peer, unread = self._server.accept()[0], bytearray()
                self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                with self._peer as peer, suppress(OSError):
                    while data := peer.recv(1 << 16):
                        unread += data
                        for each in wire.packets(unread):
                            self._take(*each)

    def _take(self, whole, start):
        kind, body = whole[0] >> 4, whole[start:]
        if kind == CONNECT:
            self.connections += 1
            resumed = self.connections > 1
            self._peer.sendall(packet(0x20, bytes([resumed, 0, len(self.properties)]) + self.properties))
        elif kind == SUBSCRIBE:
            filters, rest = [], body[3:]
            while rest:
                size = int.from_bytes(rest[:2])
                filters.append(rest[2 : 2 + size].decode())
                rest = rest[3 + size :]
            self.subscribed.append(filters)
            self._peer.sendall(packet(0x90, body[:2] + b"\0" + bytes([self._granted] * len(filters))))
        elif kind == PUBLISH:
            message = wire.read_publish(whole, start, 5, 0.0)
            self.published.append(published := Published(message.topic, message.payload, message.mid))
            if message.mid and (code := self.answer(published)) is None:
                self.unanswered.append(message.mid)
            elif message.mid:
                self.acknowledge(message.mid, code)
        elif kind == PINGREQ:
            self._peer.sendall(b"\xd0\0")
