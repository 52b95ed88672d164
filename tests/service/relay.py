"""A network that can fail: it passes bytes between a client and a broker on loopback, or loses them."""

import select
import socket
import threading

from tests.brokers import Running


class Relay(Running):
    def __init__(self, port):
        self._port, self._server = port, socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self.upstream = self.downstream = True
        self._cutting = self._stopping = False
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self):
        self._thread.start()

    def stop(self):
        self._stopping = True
        self._thread.join()
        self._server.close()

    def cut(self):
        """End every connection. New ones work."""
        self._cutting = True

    def _run(self):
        peers = {}
        while not self._stopping:
            for each in select.select([self._server, *peers], [], [], 0.02)[0]:
                if each is self._server:
                    client, broker = each.accept()[0], socket.create_connection(("127.0.0.1", self._port))
                    peers |= {client: (broker, "upstream"), broker: (client, "downstream")}
                    continue
                try:
                    data = each.recv(1 << 16)
                    if getattr(self, peers[each][1]):
                        peers[each][0].sendall(data)
                except OSError:
                    data = b""
                self._cutting |= not data
            if self._cutting or self._stopping:
                while peers:
                    peers.popitem()[0].close()
                self._cutting, self.upstream, self.downstream = False, True, True
