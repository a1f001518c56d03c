"""Noticing messages that the broker never answers: a dead link, or a broker that drops them."""

import asyncio
import time
from collections.abc import Callable, Mapping
from functools import partial

from .errors import BrokerError
from .pace import Pace
from .wire import Wire

_WATCH_EVERY_S, _WATCH_IDLE_EVERY_S = 0.2, 1.0
_PATIENCE_S = 0.4


class SilenceWatch:
    def __init__(
        self,
        wire: Wire,
        pace: Pace,
        keepalive_s: float,
        unacked: Mapping[int, object],
        on_dropped: Callable[[list[int]], None],
    ) -> None:
        """`unacked` is the session's own: by packet id, oldest first, what awaits its answer."""
        self._wire, self._pace, self._keepalive_s = wire, pace, keepalive_s
        self._unacked, self._on_dropped = unacked, on_dropped
        self.acks_late = False
        """The broker has acknowledged a message that was taken for dropped."""
        self._dropping_since_s: float | None = None

    def answered(self) -> None:
        self._dropping_since_s = None

    async def until_lost(self) -> None:
        oldest, since_s, is_asked = None, 0.0, False
        while True:
            is_busy = self._unacked or self._pace.recent
            await self._wire.watch(_WATCH_EVERY_S if is_busy else _WATCH_IDLE_EVERY_S)
            # The oldest, since one that is passed over would hold up its lane for ever.
            if (first := next(iter(self._unacked), None)) != oldest or first is None:
                oldest, since_s, is_asked = first, time.monotonic(), False
            elif (waited_s := time.monotonic() - since_s) >= self._keepalive_s:
                self._lose()
            elif not is_asked and waited_s >= max(_WATCH_EVERY_S / 2, 4 * self._pace.round_trip_s):
                is_asked = True
                self._wire.ping(partial(self._passed_over, list(self._unacked)))

    def _passed_over(self, packet_ids: list[int]) -> None:
        """Over its limit, a cloud broker may drop a message without a word, yet answer a ping."""
        if waiting := {id_: self._unacked[id_] for id_ in packet_ids if id_ in self._unacked}:
            patience_s = max(_PATIENCE_S, 4 * self._pace.round_trip_s)
            asyncio.get_running_loop().call_later(patience_s, self._give_up, waiting)

    def _give_up(self, waiting: Mapping[int, object]) -> None:
        same = [id_ for id_, awaits in waiting.items() if self._unacked.get(id_, 0) is awaits]
        # A broker that is only slow would otherwise be sent the same message for ever.
        if not same or self.acks_late or self._wire.lost.done():
            return
        self._dropping_since_s = self._dropping_since_s or time.monotonic()
        if time.monotonic() - self._dropping_since_s >= self._keepalive_s:
            self._lose()
        else:
            self._on_dropped(same)

    def _lose(self) -> None:
        message = f"a message was not acknowledged for {self._keepalive_s} s"
        self._wire.lose(BrokerError(message, silent=True))
