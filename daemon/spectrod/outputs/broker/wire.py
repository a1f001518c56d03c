"""Packets to and from one broker. Only this file and `websocket.py` reach under aiomqtt to paho.

They do it for what it hides: reason codes, the broker's limits, many packets in one write or read,
a cap on incoming packets, and dropping a connection that no longer answers.
"""

import asyncio
import logging
import socket
import ssl
import threading
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

import aiomqtt
from aiomqtt import Will
from paho.mqtt.subscribeoptions import SubscribeOptions

from . import websocket
from .errors import BrokerError, explained, refusal
from .packets import PINGREQ, PUBACK, PUBLISH
from .settings import BrokerUrl, MqttSettings

_LARGEST_INCOMING = 1 << 20
_READ_BYTES, _MOST_READS = 1 << 14, 100
_CONNECT_TIMEOUT_S = 10.0
_DISCONNECT_TIMEOUT_S = 0.5

# Failures are raised, and reported once by whoever reconnects.
_quiet = logging.getLogger(f"{__name__}.client")
_quiet.disabled = True


class Message(NamedTuple):
    topic: str
    payload: bytes
    """Cut short at 1 MiB."""
    retained: bool
    response_topic: str | None = None
    correlation: bytes | None = None


class Login(NamedTuple):
    url: BrokerUrl
    version: str
    client_id: str
    will: Will | None
    tls: ssl.SSLContext | None


class Wire:
    def __init__(self, login: Login, settings: MqttSettings) -> None:
        self.on_message: Callable[[Message], None] = lambda message: None
        self.on_acks: Callable[[list[tuple[int, int]]], None] = lambda acks: None
        """Packet ids, each with its reason code."""
        self.on_read: Callable[[], None] = lambda: None
        """All that came together has been handed on. What this sends is written at once."""
        self.announced: Any = None
        """The CONNACK's properties, once it has come."""
        self._url = url = login.url
        self._is_v5 = is_v5 = login.version == "5"
        self._loop, self._thread = asyncio.get_running_loop(), threading.get_ident()
        self.lost: asyncio.Future[BrokerError] = self._loop.create_future()
        self._outgoing: list[bytes] = []
        self._is_flush_due = False
        self._unread, self._is_closed = bytearray(), False
        self._pings: deque[Callable[[], None] | None] = deque()
        self._client = aiomqtt.Client(
            *url.address,
            identifier=login.client_id,
            protocol=aiomqtt.ProtocolVersion.V5 if is_v5 else aiomqtt.ProtocolVersion.V311,
            # No session at the broker, so a command sent while we were away is never delivered.
            clean_start=True if is_v5 else 3,
            will=login.will,
            username=settings.username,
            password=settings.password,
            tls_context=login.tls,
            transport="websockets" if url.path else "tcp",
            websocket_path=url.path,
            keepalive=settings.keepalive_s,
            timeout=_CONNECT_TIMEOUT_S,
            max_inflight_messages=0,
            logger=_quiet,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._paho: Any = self._client._client
        self._paho.disable_logger()
        self.next_packet_id: Callable[[], int] = self._paho._mid_generate
        self._hook_connection()
        self._hook_reading()
        self._hook_writing()

    def _hook_connection(self) -> None:
        paho = self._paho
        on_connect, on_disconnect, on_open = (
            paho.on_connect,
            paho.on_disconnect,
            paho.on_socket_open,
        )

        def opened(client: Any, data: Any, sock: Any) -> None:
            if self._url.path:
                websocket.mend(sock)
            on_open(client, data, sock)

        def connected(client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
            self.announced = properties
            if reason.is_failure:
                self.lose(refusal(reason))
            on_connect(client, data, flags, reason, properties)

        def disconnected(client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
            closed = "the broker closed the connection"
            if flags.is_disconnect_packet_from_server:
                self.lose(BrokerError(f"{closed} ({reason})", reason=reason.value))
            elif reason == "Keep alive timeout":
                self.lose(BrokerError("the link went silent", silent=True))
            elif self.announced is None:
                wants = "a client certificate" if self._url.tls else "TLS"
                hint = f"it may want {wants}, or another MQTT `version`"
                self.lose(BrokerError(f"{closed} at once; {hint}", unanswered=True))
            else:
                self.lose(BrokerError(closed))
            on_disconnect(client, data, flags, reason, properties)

        def while_the_loop_lasts(callback: Callable[..., None]) -> Callable[..., None]:
            # A connect that outlives the loop leaves its socket to paho's finalizer.
            return lambda *arguments: None if self._loop.is_closed() else callback(*arguments)

        paho.on_socket_close = while_the_loop_lasts(paho.on_socket_close)
        paho.on_socket_unregister_write = while_the_loop_lasts(paho.on_socket_unregister_write)
        paho.on_socket_open, paho.on_connect, paho.on_disconnect = opened, connected, disconnected

    def _hook_reading(self) -> None:
        paho = self._paho
        self._receive, read_one, on_pong = paho._sock_recv, paho.loop_read, paho._handle_pingresp

        def from_the_buffer(size: int) -> bytearray:
            del paho._in_packet["packet"][_LARGEST_INCOMING:]
            if not (self._unread or self._is_closed):
                raise BlockingIOError
            data = self._unread[:size]
            del self._unread[:size]
            return data

        def read() -> None:
            self._fill()
            # paho takes the first packet, and so knows that the link is alive.
            while not read_one() and self._unread:
                self._take_acks()
            self._is_flush_due = True
            try:
                self.on_read()
            finally:
                self.flush()

        def acknowledged(packet_type: str) -> int:
            # Read by hand: paho cannot parse "packet too large", which Mosquitto puts in a PUBACK.
            packet = paho._in_packet["packet"]
            self.on_acks([(int.from_bytes(packet[:2]), packet[2] if len(packet) > 2 else 0)])
            return 0

        def ponged() -> Any:
            if self._pings and (answered := self._pings.popleft()):
                answered()
            return on_pong()

        paho._sock_recv, paho.loop_read, paho.on_message = from_the_buffer, read, self._received
        paho._handle_pubackcomp, paho._handle_pingresp, paho.on_publish = acknowledged, ponged, None

    def _fill(self) -> None:
        # TLS and WebSocket give one record or frame at a time.
        for _ in range(_MOST_READS if self._url.tls or self._url.path else 1):
            try:
                data = self._receive(_READ_BYTES)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            self._unread += data
            self._is_closed = not data
            if self._is_closed or len(self._unread) >= _READ_BYTES:
                return

    def _take_acks(self) -> None:
        """Those that lie whole at the buffer's start."""
        data, at, acks = self._unread, 0, []
        if self._paho._in_packet["command"]:
            return
        while at + 4 <= len(data) and data[at] == PUBACK:
            length = data[at + 1]
            if not 2 <= length < 128 or at + 2 + length > len(data):
                break
            acks.append((data[at + 2] << 8 | data[at + 3], data[at + 4] if length > 2 else 0))
            at += 2 + length
        del data[:at]
        if acks:
            self.on_acks(acks)

    def _received(self, client: Any, data: Any, message: Any) -> None:
        given = message.properties
        asked = getattr(given, "ResponseTopic", None), getattr(given, "CorrelationData", None)
        with suppress(UnicodeDecodeError):
            self.on_message(Message(message.topic, message.payload, bool(message.retain), *asked))

    def _hook_writing(self) -> None:
        paho = self._paho
        write, ping = paho._packet_write, paho._send_pingreq

        def watch_writes(sock: Any) -> None:
            # aiomqtt would not look: by now the socket may be closed, and its number reused.
            if sock is paho.socket():
                self._loop.add_writer(sock.fileno(), self._write)

        def want_write(client: Any, data: Any, sock: Any) -> None:
            if threading.get_ident() == self._thread:
                watch_writes(sock)
            else:
                self._loop.call_soon_threadsafe(watch_writes, sock)

        def write_or_hear_why() -> Any:
            # A broker that hangs up may first have said why, and paho would close without reading.
            if (failure := write()) > 0:
                self._fill()
                while self._unread and not paho._packet_read():
                    pass
            return failure

        def keep_alive() -> Any:
            self.flush()
            self._pings.append(None)
            return ping()

        paho.on_socket_register_write, paho._packet_write = want_write, write_or_hear_why
        paho._send_pingreq = keep_alive

    def _write(self) -> None:
        try:
            self._paho.loop_write()
        except Exception as error:
            self.lose(BrokerError(f"the connection failed: {error!r}"))

    def send(self, packet: bytes) -> None:
        """All that is sent in one turn of the loop is written together."""
        if not self._is_flush_due:
            self._is_flush_due = True
            self._loop.call_soon(self.flush)
        self._outgoing.append(packet)

    def ping(self, on_answer: Callable[[], None]) -> None:
        """A broker that answers has read all that was sent before."""
        self._pings.append(on_answer)
        self.send(PINGREQ)

    def flush(self) -> None:
        packets, self._outgoing, self._is_flush_due = self._outgoing, [], False
        if packets and not self.lost.done():
            # Past paho's record of each message, which serves only to resend within a session,
            # and past its wait for a socket that is nearly always ready.
            data = b"".join(packets)
            queued = {"command": PUBLISH, "qos": 1, "packet": data}
            self._paho._out_packet.append(queued | {"pos": 0, "to_process": len(data)})
            self._write()

    @property
    def unsent_bytes(self) -> int:
        queued: int = sum(packet["to_process"] for packet in self._paho._out_packet)
        return queued + sum(map(len, self._outgoing))

    @property
    def reached(self) -> bool:
        """Whether a socket was opened, and so a CONNECT sent."""
        return self._client._misc_task is not None

    def lose(self, error: BrokerError) -> None:
        if not self.lost.done():
            self.lost.set_result(error)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        connecting: asyncio.Future[Any] = asyncio.ensure_future(self._client.__aenter__())
        try:
            await asyncio.wait([connecting, self.lost], return_when=asyncio.FIRST_COMPLETED)
            if self.lost.done():
                raise self.lost.result()
            try:
                connecting.result()
            except (aiomqtt.MqttError, OSError, ValueError) as error:
                raise explained(error) from None
            yield
        finally:
            self.lose(BrokerError("the connection was closed"))
            if self._paho.socket():
                connecting.cancel()
            # A connect in progress is in a thread and cannot be stopped: close up after it.
            connecting.add_done_callback(self._abort)
            if connecting.done():
                self._abort()

    def _abort(self, connecting: asyncio.Future[Any] | None = None) -> None:
        self._paho._sock_close()
        for future in (connecting, self._client._connected, self._client._disconnected):
            if future and future.done() and not future.cancelled():
                future.exception()  # already reported

    async def watch(self, duration_s: float) -> None:
        """Raises `BrokerError` if the link is lost within this time."""
        ended: asyncio.Future[Any] = self._client._disconnected
        await asyncio.wait(
            [self.lost, ended], timeout=duration_s, return_when=asyncio.FIRST_COMPLETED
        )
        if ended.done():
            self.lose(BrokerError(f"the connection failed: {ended.exception()!r}"))
        if self.lost.done():
            raise self.lost.result()

    async def subscribe(self, topic: str, least_qos: int, keep_flag: bool) -> bool:
        self.flush()
        options = SubscribeOptions(qos=1, retainAsPublished=keep_flag) if self._is_v5 else None
        try:
            # QoS 0 under 3.1.1: a NATS cluster that has just lost a server refuses QoS 1, and
            # with no session at the broker a command is not sent again at either.
            codes: Any = await self._client.subscribe(topic, 0 if options else least_qos, options)
        except aiomqtt.MqttError as error:
            raise BrokerError(f"subscribing failed: {error}") from None
        return not codes[0].is_failure

    async def disconnect(self) -> None:
        self.flush()
        with suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(_DISCONNECT_TIMEOUT_S):
                await self._client.__aexit__(None, None, None)
