"""One MQTT connection, within what the broker announces and at the pace that it takes."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial

from aiomqtt import Will

from .errors import PUSH_BACK, QUOTA_EXCEEDED, BrokerError
from .pace import Pace
from .packets import properties, publish_packet
from .settings import MqttSettings
from .silence import SilenceWatch
from .wire import Login, Message, Wire

__all__ = ["BrokerError", "Message", "Session", "Will"]

_LARGEST_WINDOW = 100
_LARGEST_PACKET = 1 << 28
_MOST_TRIES = 20

OnAck = Callable[[int], None]


class Session:
    def __init__(self, login: Login, settings: MqttSettings, pace: Pace, *, retains: bool) -> None:
        self.url, self.version, self.pace = login.url, login.version, pace
        self.retains, self.has_qos_1 = retains, True
        self.window = _LARGEST_WINDOW
        self.largest_message = _LARGEST_PACKET
        """Topic plus payload, in bytes, by what the broker announced."""
        self.refused = False
        """The last answer was a refusal. Some brokers, such as Mosquitto 2.0.11, then hang up."""
        self.on_message: Callable[[Message], None] = lambda message: None
        self.on_room: Callable[[], None] = lambda: None
        """Called when more may be published."""
        self._no_properties = properties(None) if login.version == "5" else b""
        self._unacked: dict[int, OnAck | None] = {}
        self._unconfirmed: list[int] = []
        """Sent at QoS 0 for want of QoS 1, with no ping behind them yet."""
        self._timed: tuple[int, float] | None = None
        self._waking: asyncio.Handle | None = None
        self._offer_is_due = False
        self._loop = asyncio.get_running_loop()
        self._wire = Wire(login, settings)
        self._wire.on_message = lambda message: self.on_message(message)
        self._wire.on_acks, self._wire.on_read = self._acknowledged, self._offer_room
        self._silence = SilenceWatch(
            self._wire, pace, settings.keepalive_s, self._unacked, self._dropped
        )

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Leaving without `goodbye` drops the connection, so that the will is published."""
        async with self._wire.connected():
            self._honor(self._wire.announced)
            self._wake_at_the_pace()
            yield

    def _honor(self, announced: object) -> None:
        """paho keeps to the announced keep-alive by itself."""
        self.window = min(getattr(announced, "ReceiveMaximum", 65535), _LARGEST_WINDOW)
        self.retains &= bool(getattr(announced, "RetainAvailable", True))
        self.has_qos_1 = getattr(announced, "MaximumQoS", 1) >= 1
        packet = min(getattr(announced, "MaximumPacketSize", _LARGEST_PACKET), _LARGEST_PACKET)
        # Type, length, topic length, packet id and property length.
        self.largest_message = packet - 6 - (max(packet - 2, 1).bit_length() + 6) // 7

    async def until_lost(self) -> None:
        """Raises `BrokerError` when the link closes, or swallows what is sent."""
        await self._silence.until_lost()

    def _dropped(self, packet_ids: list[int]) -> None:
        self._settle([(id_, QUOTA_EXCEEDED) for id_ in packet_ids])
        self._offer_room()

    def _acknowledged(self, acks: Sequence[tuple[int, int]]) -> None:
        self._silence.answered()
        self._settle(acks)

    def _settle(self, acks: Sequence[tuple[int, int]]) -> None:
        unacked, accepted = self._unacked, 0
        for packet_id, reason in acks:
            if packet_id not in unacked:
                self._silence.acks_late = True
                continue
            self.refused = False
            if reason < 0x80:
                accepted += 1
            elif reason in PUSH_BACK:
                self.pace.pushed_back()
                self._wake_at_the_pace()
            else:
                self.refused = True
            if self._timed and self._timed[0] == packet_id:
                if reason < 0x80:
                    self.pace.timed(time.monotonic() - self._timed[1])
                self._timed = None
            if on_ack := unacked.pop(packet_id):
                on_ack(reason)
        if accepted:
            self.pace.accepted(accepted)
        self._offer_is_due = True

    def _offer_room(self) -> None:
        is_due, self._offer_is_due = self._offer_is_due, False
        if is_due and not self._wire.lost.done():
            self.on_room()

    def _wake_at_the_pace(self) -> None:
        if self._waking is None and (wait_s := self.pace.wait_s()):
            self._waking = self._loop.call_later(wait_s, self._woken)

    def _woken(self) -> None:
        self._waking = None
        if not self._wire.lost.done():
            self._wake_at_the_pace()
            self.on_room()

    async def subscribe(self, topic: str, *, least_qos: int = 0, keep_flag: bool = True) -> bool:
        """Whether the broker granted it.

        With `keep_flag`, MQTT 5 leaves the retain flag on a live message, which shows a retained
        command. Without, the flag marks what the broker held at the time of the subscription.
        """
        return await self._wire.subscribe(topic, least_qos, keep_flag)

    @property
    def free(self) -> int:
        """Places in the window."""
        return 0 if self._wire.lost.done() else self.window - len(self._unacked)

    @property
    def room(self) -> int:
        """Messages that the window and the pace allow now."""
        return min(self.free, self.pace.allowance)

    def fits(self, topic: str, payload: bytes, correlation: bytes | None = None) -> bool:
        """Whether it is within the size that the broker announced."""
        extra = len(properties(correlation)) - 1
        return len(topic.encode()) + len(payload) + extra <= self.largest_message

    def publish(
        self,
        topic: str,
        payload: bytes,
        *,
        qos: int = 1,
        retain: bool = False,
        on_ack: OnAck | None = None,
        correlation: bytes | None = None,
    ) -> None:
        """At QoS 1 it takes `room`, and `on_ack` gets the reason code: 128 and up refuses."""
        wire, packet_id = self._wire, None
        if qos:
            while (packet_id := wire.next_packet_id()) in self._unacked:
                pass
        given = self._no_properties if correlation is None else properties(correlation)
        sent_id = packet_id if self.has_qos_1 else None
        packet = publish_packet(topic, payload, sent_id, retain and self.retains, given)
        if packet_id:
            self._unacked[packet_id] = on_ack
            self._timed = self._timed or (packet_id, time.monotonic())
            if not self.has_qos_1:
                self._confirm_by_ping(packet_id)
        wire.send(packet)
        if self.pace.is_on:
            self.pace.spend()
            self._wake_at_the_pace()

    def flush(self) -> None:
        """Write what has been published now, and not at the loop's next turn."""
        self._wire.flush()

    def _confirm_by_ping(self, packet_id: int) -> None:
        def ping() -> None:
            acks, self._unconfirmed = [(id_, 0) for id_ in self._unconfirmed], []
            self._wire.ping(partial(self._acknowledged, acks))

        if not self._unconfirmed:
            self._loop.call_soon(ping)
        self._unconfirmed.append(packet_id)

    async def deliver(self, topic: str, payload: bytes, *, retain: bool = False) -> int:
        """Publish when there is room, and give the reason code. Race it with `until_lost`."""
        answers: asyncio.Queue[int] = asyncio.Queue(1)
        for _ in range(_MOST_TRIES):
            while self.room <= 0:  # noqa: ASYNC110 (`on_room` belongs to the session's owner)
                await asyncio.sleep(0.01)
            self.publish(topic, payload, retain=retain, on_ack=answers.put_nowait)
            if (reason := await answers.get()) not in PUSH_BACK:
                break
        return reason

    @property
    def unsent_bytes(self) -> int:
        """What the socket has not yet taken. QoS 0 has no other bound."""
        return self._wire.unsent_bytes

    @property
    def reached(self) -> bool:
        """Whether a socket was opened, and so a CONNECT sent."""
        return self._wire.reached

    @property
    def was_sending(self) -> bool:
        return bool(self._unacked) and not self.refused

    @property
    def settled(self) -> bool:
        return self._wire.lost.done() or not self._unacked

    async def goodbye(self) -> None:
        """Disconnect cleanly, which cancels the will."""
        await self._wire.disconnect()
