"""The record of an instrument's lot, stored with the measurements that it counts."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from spectrod.core.clock import now_ms
from spectrod.evaluate.lot_record import LotRecord, setup_of
from spectrod.evaluate.pipeline import Pipeline
from spectrod.evaluate.quality.base import QualityError
from spectrod.evaluate.quality.indices import with_all_indices
from spectrod.evaluate.results import Results
from spectrod.store.changes import Change
from spectrod.store.lots import HEAD, LOG

from .setup import Setup

_State = dict[tuple[str, str], object]
_OF_NO_PART = ("no_product", "held", "calibration_tile")


class Lots:
    """Callers hold the instrument's turn."""

    def __init__(self, setup: Setup, discarded: Counter[str]) -> None:
        self._store, self._saved, self._name = setup.context.store, setup.saved, setup.name
        self._waived = sorted(setup.settings.waive)
        self._lot: str | None = None
        self._record = LotRecord()
        self._noted: Pipeline | None = None
        self._definitions: dict[str, str] = {}
        self._discarded = discarded
        self._booked: dict[str, int] = {}
        """`discarded`, as far as lots have been told of it."""
        self._booked_before = self._booked

    async def _load(self, lot: str) -> LotRecord:
        if lot != self._lot:
            head = await self._store.value(HEAD + self._name, lot)
            log = await self._store.value(LOG + self._name, lot) if head else None
            self._record = LotRecord.from_stored(head, log) if head else LotRecord()
            self._lot, self._noted = lot, None
        return self._record

    async def add(self, pipeline: Pipeline, results: Results, times_ms: Sequence[int]) -> None:
        """Readings of one lot and order."""
        if not results:
            return
        if not (lot := results.heads[0]["lot"]):
            self._lot = None
            return
        record = await self._load(lot)
        if pipeline is not self._noted:
            setup = setup_of(pipeline.recipe, dict(pipeline.calibration))
            record.note(times_ms[0], setup | {"waived": self._waived})
            self._noted, self._definitions = pipeline, setup["formulas"]
        record.add_order(results.heads[0]["order"])
        qualities = results.qualities
        if indices := results.fields.get("indices"):
            qualities = with_all_indices(qualities, indices, pipeline.colorimeter)
        record.add(qualities, times_ms, pipeline.id, self._definitions)

    def state(self) -> _State:
        """To be committed. If that fails, call `forget`."""
        lot, record, self._booked_before = self._lot, self._record, self._booked
        if lot is None:
            return {}
        if lot == self._saved.values.lot and self._booked != self._discarded:
            record.lost = dict(Counter(record.lost) + self._unbooked())
            self._booked = dict(self._discarded)
        state: _State = {(HEAD + self._name, lot): record.head()}
        if record.log_changed:
            state[LOG + self._name, lot], record.log_changed = record.log(), False
        return state

    def _unbooked(self) -> Counter[str]:
        new = self._discarded - Counter(self._booked)
        return Counter({str(why): n for why, n in new.items() if why not in _OF_NO_PART})

    def forget(self) -> None:
        """After a failed commit: count on from what is stored."""
        self._lot, self._booked = None, self._booked_before

    async def commit_product(self, **changes: Any) -> None:
        """Change the saved product. In the same commit, a lot that it leaves is ended."""
        values, time_ms = self._saved.values, now_ms()
        old, new, booked = values.lot, changes.get("lot", values.lot), self._booked
        state: _State = {}
        try:
            if old and old != new:
                with suppress(QualityError):  # a damaged record must not hold the line in its lot
                    (await self._load(old)).end(time_ms)
                    state |= self.state()
            if new and old != new:
                self._booked = dict(self._discarded)
                record = await self._load(new)
                record.begin(time_ms)
                state |= self.state()
            await self._saved.commit(state=state, **changes)
        except BaseException:
            self._lot, self._booked = None, booked
            raise

    async def save(self) -> None:
        """At a stop, with no window open: the readings that were lost since the last commit."""
        if (lot := self._saved.values.lot) and self._unbooked():
            await self._load(lot)
            await self._store.commit(Change(state=self.state()))
