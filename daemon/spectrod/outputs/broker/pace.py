"""How fast to publish to one broker: at most `max_per_s`, and slower once it pushes back.

A refused message can be overtaken by one that was sent after it. So until a broker has shown that
it has no low limit, each topic gets no more in flight than the link's round trip needs.
"""

import math
import time
from collections import deque

UNLIMITED = 1 << 16

_FAST_PER_S = 300
"""Cloud brokers allow a connection 100 a second, and as many again in a burst."""
_TRIAL = 400  # messages
_FIRST_PER_S, _SLOWEST_PER_S, _FASTEST_PER_S = 25.0, 2.0, 5000.0
_CUT, _RAISE, _PROBE = 0.85, 1.5, 1.05
_PAUSE_S = 0.25
# Probing ends in a refusal. With several messages in flight, that may cost their order.
_PROBE_AFTER_S, _PROBE_PIPELINED_AFTER_S = 60.0, 600.0


class Pace:
    def __init__(self, max_per_s: float | None) -> None:
        self._max_per_s = self.per_s = max_per_s or math.inf
        self._tokens, self._filled_s = 1.0, time.monotonic()
        self._accepted: deque[tuple[float, int]] = deque()
        self._recent = 0
        """Messages accepted in the second up to the last one."""
        self._total, self._is_fast = 0, False
        self._refused_per_s = math.inf
        self._cut_s = self._raised_s = self._limited_s = -math.inf
        self.round_trip_s, self._shortest_trip_s = 0.0, math.inf

    @property
    def is_on(self) -> bool:
        return self.per_s != math.inf

    @property
    def is_slowed(self) -> bool:
        return self.per_s < self._max_per_s

    @property
    def allowance(self) -> int:
        """Messages that may be published now."""
        if not self.is_on:
            return UNLIMITED
        if (now_s := time.monotonic()) > self._filled_s:
            earned = (now_s - self._filled_s) * self._refill_per_s
            self._tokens, self._filled_s = min(self._tokens + earned, self._burst), now_s
        return max(int(self._tokens), 0)

    @property
    def _burst(self) -> float:
        return max(1.5, 0.05 * self.per_s)  # enough to make up for a timer that is late

    @property
    def _refill_per_s(self) -> float:
        # Less the burst, so that no second holds more than `per_s`.
        return max(self.per_s - self._burst + 0.5, 0.7 * self.per_s)

    def spend(self) -> None:
        self._tokens -= 1

    def wait_s(self) -> float:
        """Until the next message may go."""
        if self.allowance:
            return 0.0
        return max(self._filled_s - time.monotonic(), 0) + (1 - self._tokens) / self._refill_per_s

    @property
    def depth(self) -> int:
        """How many messages of one topic may await their acknowledgements."""
        shortest_s = min(self._shortest_trip_s, self.round_trip_s)
        if self.is_slowed:
            return 1 + int(self.per_s * shortest_s)
        if self._is_fast:
            return UNLIMITED
        wanted_per_s = min(max(2 * self._recent, _FIRST_PER_S), self._max_per_s)
        # A busy loop lengthens the usual trip. That counts only once a bucket would have run dry.
        return 1 + int(wanted_per_s * (self.round_trip_s if self._total > _TRIAL else shortest_s))

    def timed(self, round_trip_s: float) -> None:
        self._shortest_trip_s = min(self._shortest_trip_s, round_trip_s)
        self.round_trip_s += (round_trip_s - self.round_trip_s) / 8

    def accepted(self, count: int) -> None:
        now_s = time.monotonic()
        self._accepted.append((now_s, count))
        self._recent, self._total = self._recent + count, self._total + count
        while self._accepted[0][0] < now_s - 1:
            self._recent -= self._accepted.popleft()[1]
        self._is_fast |= self._recent >= _FAST_PER_S
        # Whatever the rate: a busy loop may never reach its pace, and must not be held to it.
        if self.is_slowed and now_s - self._raised_s >= 1:
            self._raise(now_s)

    def _raise(self, now_s: float) -> None:
        safe_per_s = _CUT * self._refused_per_s
        probe_after_s = _PROBE_AFTER_S if self.depth == 1 else _PROBE_PIPELINED_AFTER_S
        if self.per_s < safe_per_s:
            per_s = min(self.per_s * _RAISE, safe_per_s)
        elif now_s - self._limited_s < probe_after_s:
            return
        else:
            is_lifted = self.per_s > 1.3 * self._refused_per_s
            per_s = self.per_s * (_RAISE if is_lifted else _PROBE)
        self.per_s, self._raised_s = min(per_s, self._max_per_s), now_s
        if self.per_s > _FASTEST_PER_S or not self.is_slowed:
            self.per_s, self._refused_per_s, self._total = self._max_per_s, math.inf, 0

    @property
    def recent(self) -> int:
        """Messages accepted in a second, if that second ended just now."""
        is_fresh = self._accepted and time.monotonic() - self._accepted[-1][0] < 3
        return self._recent if is_fresh else 0

    def pushed_back(self, pause_s: float = _PAUSE_S) -> None:
        now_s, recent = time.monotonic(), self.recent
        if now_s - self._cut_s > 1:  # the refusals of one burst count once
            if not self.is_on:
                # A burst shows the size of the broker's bucket, and not yet its rate.
                self.per_s = max(_CUT * recent, _FIRST_PER_S)
            else:
                if recent >= 0.5 * self.per_s:
                    # Not at every cut: a faulty link would then lower the pace without end.
                    if self.per_s >= self._refused_per_s or self._refused_per_s == math.inf:
                        self._limited_s = now_s
                    self._refused_per_s = min(self.per_s, recent)
                cut_per_s = _CUT * min(self.per_s, max(recent, 0.5 * self.per_s))
                self.per_s = min(max(cut_per_s, _SLOWEST_PER_S), self._max_per_s)
            self._cut_s, self._is_fast = now_s, False
        self._tokens, self._filled_s = 0.0, now_s + pause_s
        self._raised_s = self._filled_s
