"""One instrument as a PLC sees it: the handshake for triggers and product selection."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import orjson

from spectrod.control.line import Line
from spectrod.core.clock import uptime_s
from spectrod.core.codes import Reason, State
from spectrod.core.fields import Json
from spectrod.core.measurement import Measurement
from spectrod.core.records import Caller
from spectrod.core.status import InstrumentStatus
from spectrod.core.tasks import cancel
from spectrod.core.validity import Current, assess, plc_max_age_s
from spectrod_drivers import Position

from .registers import ERRORS, POSITION, REASON_CODES, Error, ReasonCode, Snapshot
from .settings import ModbusSettings

_log = logging.getLogger(__name__)

_RETRY_S = 1.0
# The reply to a trigger comes within a few commits of its measurement.
_ANSWERS_KEPT = 32


class Station:
    def __init__(self, name: str, line: Line, settings: Callable[[], ModbusSettings]) -> None:
        self._name, self._line, self._settings = name, line, settings
        self._product = self._trigger = 0
        """The two registers, as the PLC last wrote them."""
        self._position = dict.fromkeys(POSITION, 0)
        self._select_due = self._measure_due = self._measuring = False
        self._product_error = self._trigger_error = Error.NONE
        self._retry_at = 0.0
        self._worker: asyncio.Task[None] | None = None
        self._first_seq = line.history.last_seq(name)
        self._earlier_part_seq = 0
        """Measurements up to this one came before the last trigger."""
        self._latest: Measurement | None = None
        self._shown: Measurement | None = None
        self._answers: deque[Measurement] = deque(maxlen=_ANSWERS_KEPT)

    def measured(self, measurement: Measurement) -> None:
        self._latest = measurement
        if self._measuring:
            self._answers.append(measurement)
        self._follow()

    def _follow(self) -> None:
        """A trigger's result is held until the PLC lets go: the next reading is of another part."""
        if not (self._trigger or self._measuring or self._measure_due):
            self._shown = self._latest

    def write(self, product: int | None, trigger: int | None) -> None:
        """Only a change acts, because a PLC's scanner writes the same values in every cycle."""
        if product is not None and product != self._product:
            self._product, self._product_error = product, Error.NONE
            # Even if it is active now: a selection that is under way may replace it.
            self._select_due = self._wrong_product() or self._worker is not None
        elif product and self._wrong_product() and not self._worker:
            # Someone else changed the product, or selecting it failed.
            self._select_due = time.monotonic() >= self._retry_at
        if trigger is not None and trigger != self._trigger:
            self._trigger = trigger
            if trigger:
                self._measure_due, self._trigger_error = True, Error.NONE
                self._earlier_part_seq = self._line.history.last_seq(self._name)
            self._follow()
        if (self._select_due or self._measure_due) and self._worker is None:
            self._worker = asyncio.create_task(self._work(), name=f"modbus {self._name}")

    def write_position(self, written: Mapping[int, int], place: Position, speed: float) -> None:
        """Every write counts, changed or not: it says that the place still holds."""
        self._position |= {at: word for at, word in written.items() if at in POSITION}
        if place != Position():
            self._line.report_position(self._name, place, speed)

    async def _work(self) -> None:
        try:
            while self._select_due or self._measure_due:
                await (self._select() if self._select_due else self._measure())
        finally:
            self._worker = None

    async def _select(self) -> None:
        self._select_due, number, error = False, self._product, Error.NONE
        if self._wrong_product():
            names = [name for name, n in self._settings().products.items() if n == number]
            if names:
                _, error = await self._run(command="product", standard=names[0])
            else:
                error = Error.UNKNOWN_PRODUCT
                self._complain(f"product {number} is not in `modbus.products`")
        self._product_error = error if number == self._product else Error.NONE
        self._retry_at = time.monotonic() + (_RETRY_S if error else 0)

    async def _measure(self) -> None:
        self._measure_due, self._measuring = False, True
        measurement, error = None, Error.WRONG_PRODUCT
        if not self._wrong_product():  # or it would be stored under another product's name
            measurement, error = await self._run(command="measure")
        self._measuring = False
        if self._measure_due:  # a newer trigger came, and this is not its result
            return
        self._trigger_error = error
        if measurement:
            self._shown = next((m for m in self._answers if m.seq == measurement["seq"]), None)
        else:
            self._earlier_part_seq = self._line.history.last_seq(self._name)

    async def _run(self, **request: Any) -> tuple[Json | None, Error]:
        caller = Caller("modbus", role=self._settings().role)
        submitted = self._line.submit(caller, self._name, orjson.dumps(request))
        reply = await asyncio.shield(submitted)
        if reply.error is None:
            return reply.result, Error.NONE
        self._complain(f"`{request['command']}` failed: {reply.error['message']}")
        return None, ERRORS.get(reply.error["code"], Error.OTHER)

    def _complain(self, text: str) -> None:
        _log.warning("Modbus: %s", text, extra={"instrument": self._name})

    async def stop(self) -> None:
        await cancel([self._worker] if self._worker else [], 0.5)

    def _active_product(self) -> int:
        standards = status.standards if (status := self._line.statuses.get(self._name)) else ()
        return self._settings().products.get(standards[0], 0) if len(standards) == 1 else 0

    def _wrong_product(self) -> bool:
        return self._product not in (0, self._active_product())

    def _current(self, status: InstrumentStatus | None) -> Current:
        if status is None:
            return assess(self._shown, None, uptime_s())
        # A trigger's result is of its own part, whatever becomes of later readings.
        withdrawn_seq = max(self._earlier_part_seq, 0 if self._trigger else status.withdrawn_seq)
        status = replace(status, withdrawn_seq=withdrawn_seq)
        max_age_s = self._settings().max_age_s or plc_max_age_s(status)
        return assess(self._shown, status, uptime_s(), max_age_s)

    def _reason(self, current: Current) -> ReasonCode:
        """The handshake's own reasons come after "not ready" and before the others."""
        if current.reason is not Reason.NOT_READY:
            if self._worker:
                return ReasonCode.BUSY
            if self._wrong_product():
                return ReasonCode.WRONG_PRODUCT
            if self._trigger and self._trigger_error:
                return ReasonCode.TRIGGER_FAILED
        return REASON_CODES[current.reason]

    def snapshot(self) -> Snapshot:
        settings = self._settings()
        if not settings.writes:  # switched off by a reload: the PLC can no longer let go itself
            self.write(0, 0)
        result, status = self._shown, self._line.statuses.get(self._name)
        if status and self._line.hung:
            status = replace(status, state=State.FAULT)
        current = self._current(status)
        reason, quality = self._reason(current), result.quality if result else None
        product_error = self._product_error if self._wrong_product() else Error.NONE
        return Snapshot(
            heartbeat=int(time.monotonic() * 10),
            state=status.state if status else State.OFFLINE,
            busy=self._worker is not None,
            drifting=bool(status and status.alarms),
            writable=settings.writes,
            verdict=None if reason else current.verdict,
            reason=reason,
            trigger_done=0 if self._measure_due or self._measuring else self._trigger,
            error=product_error or self._trigger_error,
            active_product=self._active_product(),
            counter=result.seq if result else self._first_seq,
            measurement=result.body if result else None,
            result_product=settings.products.get(quality["standard"], 0) if quality else 0,
            age_s=uptime_s() - result.taken_s if result else None,
            product=self._product,
            trigger=self._trigger,
            index_places=settings.indices,
            position=list(self._position.values()),
        )
