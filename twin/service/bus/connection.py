"""One connection to a broker: paho, driven by asyncio.

Each connection has a paho client of its own. Packet ids restart with a connection, so nothing that paho
holds, least of all an acknowledgement, may pass from one to the next.
"""

import asyncio
import secrets
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from itertools import count
from typing import Any, NamedTuple

from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from twin.errors import TwinError
from twin.service.bus import wire
from twin.service.bus.endpoint import Endpoint
from twin.service.bus.limits import SESSION_SECONDS, Limits
from twin.service.bus.window import ANSWER_SECONDS, SendWindow
from twin.service.logs import RateLimit, log

KEEPALIVE = 15
RECEIVE_WINDOW = 20_000  # unacknowledged messages that an MQTT 5 broker may send
_PATIENCE = 30
_CHUNK = 1 << 16
_NO_RETAIN = "keeps no retained messages, and the twin's records and status need them. Turn retain on in it."
_NO_QOS_1 = "does not take QoS 1, without which readings and commands are lost unnoticed. Allow QoS 1 in it."


class Lost(TwinError):
    """The broker cannot be reached, or hung up. Trying again may help."""


class Refused(TwinError):
    """The broker, or its certificate, says no. Someone has to change a setting."""


class Unanswered(Lost):
    """The broker may not speak this version of MQTT."""


class TooLarge(TwinError):
    """The broker would hang up on a packet of this size."""


class Session(NamedTuple):
    client_id: str
    persistent: bool = False
    will: str | None = None  # the topic that says `offline` when the connection dies


class Connection:
    def __init__(self, endpoint: Endpoint, version: int, session: Session) -> None:
        self.url, self.version = endpoint.url, version
        self.resumed = False  # whether the broker had kept the session
        self.on_message: Callable[[wire.Message], None] = lambda message: None
        self.on_answer: Callable[[int, str | None], None] = self._log_refusal
        self.on_publish: Callable[[int, str, bytes], None] | None = None  # of each message at QoS 1
        self.limits = Limits()
        self.window = SendWindow(self.limits.in_flight)
        self._endpoint, self._session, self._log_limit = endpoint, session, RateLimit()
        self._loop = asyncio.get_running_loop()
        self.closed: asyncio.Future[TwinError] = self._loop.create_future()
        self._answers: dict[int, asyncio.Future[Any]] = {0: self._loop.create_future()}  # 0 is for CONNACK
        self._descriptor, self._reading, self._writing, self._chunk = -1, False, False, b""
        self._unread, self._framed = bytearray(), endpoint.url.scheme.startswith("ws")
        client = self._client = wire.PipedClient(
            CallbackAPIVersion.VERSION2,
            session.client_id,
            clean_session=None if version == 5 else not session.persistent,
            protocol=MQTTProtocolVersion(version),
            transport="websockets" if self._framed else "tcp",
            reconnect_on_failure=False,
        )
        client.unsent = bytearray()
        client.on_connect = lambda _, __, *answer: self._answer(0, answer)
        client.on_subscribe = lambda _, __, mid, codes, ___: self._answer(mid, codes)
        client.on_disconnect = self._disconnected
        client.on_socket_register_write = lambda *_: None  # makes paho wait for `flush`
        if session.will:
            client.will_set(session.will, "offline", qos=1, retain=True)

    @property
    def room(self) -> int:
        """How many more messages the broker will take before it has acknowledged some."""
        return 0 if self.closed.done() else self.window.room

    @property
    def idle(self) -> bool:
        return self.closed.done() or not (self.window.unanswered or self._chunk)

    async def open(self) -> None:
        try:
            await asyncio.to_thread(self._dial)
        except ssl.SSLCertVerificationError as error:
            raise Refused(
                f"The certificate of {self.url} is not trusted: {error.verify_message.rstrip('.')}. "
                "Check mqtt.tls.ca, and that the URL has the name on the certificate."
            ) from None
        except OSError as error:
            raise self._explain(error) from None
        link: Any = self._client.socket()
        self._descriptor = link.fileno()
        with socket.fromfd(self._descriptor, socket.AF_INET, socket.SOCK_STREAM) as tcp:
            tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.on_socket_close = lambda *_: self._unregister_socket()
        self.listen(True)
        flags, code, properties = await self._reply(0)
        if code.is_failure:
            raise self._refusal(str(code))
        self.resumed = flags.session_present
        self.limits = Limits.of(properties)
        self.window.size = self.limits.in_flight
        if self._session.will and not (self.limits.retain and self.limits.qos_1):
            raise Refused(f"{self.url} {_NO_QOS_1 if self.limits.retain else _NO_RETAIN}")
        self._keep_alive()

    async def subscribe(self, filters: list[str], qos: int = 1) -> dict[str, int]:
        """The QoS that the broker granted to each. Raises `Refused`."""
        granted = {}
        for some in self.limits.batches(filters):
            mid = self._client.subscribe([(each, qos) for each in some])[1] or -1
            self._answers[mid] = self._loop.create_future()
            for each, code in zip(some, await self._reply(mid), strict=False):
                if code.is_failure:
                    raise Refused(
                        f"{self.url} refused the subscription to {each!r}: {code}. "
                        "Let the twin's user read that topic, in the broker's access rules."
                    )
                granted[each] = code.value
        return granted

    def unsubscribe(self, filters: list[str]) -> None:
        for each in filters:
            self._client.unsubscribe(each)

    def publish(
        self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1, expiry: int = 0
    ) -> int:
        """Queues it for `flush`. At QoS 1, `on_answer` gets the id that this returns. Raises `TooLarge`."""
        mid = self.window.next_id() if qos else 0
        packet = wire.publish(topic, payload, mid, retain, self.version, expiry)
        if len(packet) > (limit := self.limits.packet_bytes):
            raise TooLarge(f"the broker takes packets of up to {limit:,} bytes, and this has {len(packet):,}")
        if self._descriptor >= 0:
            self._client.unsent += self.window.admit(mid, packet) if qos else packet
            if qos and self.on_publish:
                self.on_publish(mid, topic, payload)
        return mid

    def acknowledge(self, mid: int) -> None:
        self._client.unsent += wire.puback(mid)

    def flush(self) -> None:
        client = self._client
        if self._descriptor < 0:
            return
        if client.want_write():
            client.loop_write()
        link = client.socket()
        while link and (self._chunk or client.unsent):
            if (
                not self._chunk
            ):  # after a short write, TLS and websockets must be offered the same bytes again
                self._chunk = bytes(client.unsent[:_CHUNK])
                del client.unsent[:_CHUNK]
            try:
                sent = link.send(self._chunk)
            except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
                sent = 0
            except OSError as error:
                self.abort(self._explain(error))
                return
            if not sent:
                break
            self._chunk = self._chunk[sent:]
        if link and self._writing != bool(self._chunk):
            self._writing = not self._writing
            if self._writing:
                self._loop.add_writer(self._descriptor, self.flush)
            else:
                self._loop.remove_writer(self._descriptor)

    def listen(self, wanted: bool) -> None:
        """While nothing is read, the broker holds the rest: this is the back-pressure."""
        if wanted != self._reading and self._descriptor >= 0:
            self._reading = wanted
            if wanted:
                self._loop.add_reader(self._descriptor, self._read)
            else:
                self._loop.remove_reader(self._descriptor)

    async def close(self) -> None:
        """Leave in good order, so that the broker does not send the will."""
        self.flush()
        self.listen(True)
        for _ in range(500):
            if self.idle:
                self._client.disconnect()
                self.flush()
                break
            await asyncio.sleep(0.01)
        self.abort()

    def abort(self, why: TwinError | None = None) -> None:
        self._client.hang_up()
        if not self.closed.done():
            self.closed.set_result(why or Lost(f"The connection to {self.url} was closed."))

    def _dial(self) -> None:
        self._endpoint.prepare(self._client)
        options: dict[str, Any] = {}
        if self.version == 5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = RECEIVE_WINDOW
            properties.SessionExpiryInterval = SESSION_SECONDS if self._session.persistent else 0
            options = {"clean_start": not self._session.persistent, "properties": properties}
        self._client.connect(*self.url.address, KEEPALIVE, **options)

    def _read(self) -> None:
        link: Any = self._client.socket()
        if not (link and self._reading):
            return
        unread = self._unread
        try:
            # A websocket gives one frame a call. What TLS has already decrypted would not wake the loop.
            for turn in count():
                if not (data := link.recv(_CHUNK)):
                    raise ConnectionResetError
                unread += data
                if not (self._endpoint.tls and link.pending()) and (turn > 100 or not self._framed):
                    break
            trouble = None
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            trouble = None
            if self._endpoint.tls and link.pending():
                self._loop.call_soon(self._read)
        except OSError as error:
            trouble = self._explain(error)
        try:
            self._dispatch(time.time())
        except Exception as error:
            trouble = Lost(f"{self.url} sent what the twin cannot read: {error!r}.")
        if trouble:
            self.abort(trouble)

    def _dispatch(self, now: float) -> None:
        released = False
        for packet, start in wire.packets(self._unread):
            if packet[0] >> 4 == wire.PUBLISH:
                self.on_message(wire.read_publish(packet, start, self.version, now))
            elif packet[0] >> 4 == wire.PUBACK:
                mid, refusal = wire.read_puback(packet, start)
                if held := self.window.answer(mid):
                    self._client.unsent += held
                    released = True
                self.on_answer(mid, refusal)
            else:
                self._client.given = packet
                self._client.loop_read()
        if released:
            self.flush()

    def _log_refusal(self, _: int, refusal: str | None) -> None:
        if refusal and self._log_limit.due(refusal):
            log.error("the broker refuses what is published; check its access rules", why=refusal)

    def _unregister_socket(self) -> None:
        if self._descriptor >= 0:
            self.listen(False)
            self._loop.remove_writer(self._descriptor)
            self._descriptor = -1

    def _keep_alive(self) -> None:
        if self.closed.done():
            return
        if self._reading and self.window.overdue():
            unanswered = self.window.unanswered
            self.abort(Lost(f"{self.url} has not acknowledged a message for {ANSWER_SECONDS} s."))
            for mid in unanswered:
                self.on_answer(mid, "it sends no acknowledgement")
            return
        self._client.loop_misc()
        self.flush()
        self._loop.call_later(1, self._keep_alive)

    def _answer(self, mid: int, answer: Any) -> None:
        if mid in self._answers and not self._answers[mid].done():
            self._answers[mid].set_result(answer)

    async def _reply(self, mid: int) -> Any:
        self.flush()
        answer = self._answers[mid]
        await asyncio.wait([answer, self.closed], timeout=_PATIENCE, return_when=asyncio.FIRST_COMPLETED)
        del self._answers[mid]
        if answer.done():
            return answer.result()
        why = self.closed.result() if self.closed.done() else None
        if mid or isinstance(why, Refused):
            raise why or Lost(f"{self.url} did not answer a subscription.")
        raise Unanswered(
            f"{self.url} did not answer as an MQTT broker. Check the URL's port and scheme, "
            "and whether the broker wants TLS or a client certificate."
            + (" It must also allow retained messages and QoS 1." if self._session.will else "")
        )

    def _disconnected(self, _: Any, __: Any, flags: Any, code: Any, ___: Any) -> None:
        if not self.closed.done():
            self.closed.set_result(Lost(f"The connection to {self.url} ended: {code}."))

    def _explain(self, error: OSError) -> TwinError:
        if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
            reason = str(error.reason).replace("_", " ").lower()
            return Refused(
                f"TLS with {self.url} failed: {reason}. Check the port, and mqtt.tls.cert and key."
            )
        if self._descriptor >= 0:
            return Lost(f"The connection to {self.url} was lost.")
        return Lost(f"Cannot reach {self.url}: {error.strerror or error}. Check the URL, and that it runs.")

    def _refusal(self, code: str) -> TwinError:
        text = f"{self.url} refused the connection: {code}."
        if "version" in code:
            return Unanswered(f"{text} Leave out mqtt.version, or change it.")
        if code.startswith(("Retain", "QoS")):  # it objects to the will
            return Refused(f"{self.url} {_NO_RETAIN if code.startswith('Retain') else _NO_QOS_1}")
        if code.startswith(("Server", "Quota", "Connection rate")):
            return Lost(text)
        keys = "mqtt.client_id" if "identifier" in code else "mqtt.username and mqtt.password"
        return Refused(f"{text} Check {keys}, and the broker's access rules.")


async def connect(
    endpoint: Endpoint, session: Session, adopt: Callable[[Connection], None] = lambda connection: None
) -> Connection:
    """`adopt` sees the connection first: a kept session's messages come right behind the broker's answer."""
    for version in endpoint.versions:
        connection = Connection(endpoint, version, session)
        adopt(connection)
        try:
            await connection.open()
            break
        except BaseException as error:
            connection.abort()
            if not isinstance(error, Unanswered) or version == endpoint.versions[-1]:
                raise
    return connection


@asynccontextmanager
async def visiting(endpoint: Endpoint) -> AsyncIterator[Connection]:
    """A connection that leaves no session behind."""
    connection = await connect(endpoint, Session(f"twinguest{secrets.token_hex(6)}"))
    try:
        yield connection
    finally:
        await connection.close()
