"""Frames of one instrument become committed measurements, or are counted with a reason."""

import asyncio
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrod.core.clock import rfc3339, uptime_at, uptime_s
from spectrod.core.codes import SEVERITY, Flag, Verdict
from spectrod.core.errors import Refusal
from spectrod.core.measurement import Head, Measurement
from spectrod.evaluate.doubts import is_doubted
from spectrod.evaluate.pipeline import Pipeline, Run
from spectrod.evaluate.recipe import pack_raw
from spectrod.evaluate.results import Results
from spectrod.evaluate.window import Window
from spectrod.store.changes import Change, Record, StoreError
from spectrod_colorimetry import FloatArray
from spectrod_drivers import Frame

from .batches import Pause
from .drift_alarms import DriftAlarms
from .lots import Lots
from .positions import Positions
from .saved_state import Period
from .screening import Screening, is_faulty
from .setup import Setup
from .tile_filter import TileFilter

if TYPE_CHECKING:
    from .rolls import Rolls

_IMPLAUSIBLE = (
    "a reading is far outside 0 to 1 and cannot be reflectance; check `unit` and the calibration"
)
_NO_PRODUCT = (
    "the gate saw no product under the sensor; present the product, or check `gate` in the config"
)
_NO_EPOCH = -1
_SAME_FILE_TIME_S = 0.05


def bookmark_scope(instrument: str) -> str:
    return f"bookmark/{instrument}"


class Booking(NamedTuple):
    """What the instrument knows of a batch of frames."""

    flags: Sequence[str]
    epoch: int
    earlier: Period | None
    """Where they are from a file that was written before the present period."""
    asked: bool
    """Then they bypass the window, and are refused aloud."""


class _Batch(NamedTuple):
    """Judged readings that are to be kept."""

    pipeline: Pipeline
    epoch: int
    raw: FloatArray
    results: Results
    times_ms: list[int]


@dataclass
class _OpenWindow:
    readings: Window
    epoch: int
    closes_at_s: float
    last_taken_s: float = 0.0


class Recorder:
    """Callers hold the instrument's turn."""

    def __init__(
        self, setup: Setup, drift: DriftAlarms, report_fault: Callable[[str, str], None]
    ) -> None:
        self._name, self._settings, self._context = setup.name, setup.settings, setup.context
        self._saved, self._drift, self._report_fault = setup.saved, drift, report_fault
        self.screening = Screening(self._settings.waive)
        self.positions = Positions(self._settings.position_max_age_s, setup.emit)
        self._rolls: Rolls | None = None
        self._stored_recipe: str | None = None
        self._window: _OpenWindow | None = None
        self._window_opened = asyncio.Event()
        self._unstored: dict[tuple[str, str], object] = {}
        """Of the lot and its roll: what could not be stored while the window was open."""
        self._committing_seq = 0
        self._in_hand = 0
        """The most measurements that the frames which are being judged can become."""
        self.last_is_unjudged = False
        """Whether the newest reading was dropped although it may be of a part."""
        self.last_is_outdated = False
        """Whether it is from a file that is older than one which was taken before."""
        self._newest_file_s = -math.inf
        self._last_verdict: Verdict | None = None
        self.tiles = TileFilter(setup.saved)
        self.discarded: Counter[str] = Counter()
        self.lots = Lots(setup, self.discarded)
        self.judged: Counter[str] = Counter()
        self.doubted = 0

    def last_seq_so_far(self) -> int:
        """The `seq` that the readings taken so far will reach. Some in hand may yet be dropped."""
        last_seq = max(self._context.history.last_seq(self._name), self._committing_seq)
        return last_seq + bool(self._window) + self._in_hand

    @property
    def window_is_worse(self) -> bool:
        """Whether the open window holds a reading that is worse than the last measurement."""
        worst = self._window.readings.worst_verdict if self._window else None
        return bool(worst and self._last_verdict and SEVERITY[worst] > SEVERITY[self._last_verdict])

    async def record(
        self, pipeline: Pipeline, frames: Sequence[Frame], booking: Booking
    ) -> list[Measurement]:
        self.last_is_unjudged = self.last_is_outdated = False
        windowed = bool(self._settings.window_s and not (booking.asked or frames[0].bookmark))
        unkept, self._in_hand = len(frames), 1 if windowed else len(frames)
        try:
            async with self._context.batches.until_committed(len(frames)):
                async with self._context.batches.computing(len(frames)) as pause:
                    batch, ends_implausibly = await self._judge(pipeline, frames, booking, pause)
                    unkept = len(batch.results)
                    await pause()
                    measurements = None if windowed else self._measurements(batch)
                unkept = 0
                await self._keep(batch, measurements, frames)
        except asyncio.CancelledError:
            if unkept and not frames[0].bookmark:  # a file is read again
                self.discarded["interrupted"] += unkept
                self._report_fault("interrupted", f"{unkept} readings were lost to a stop")
            raise
        finally:
            self._in_hand = 0
        if ends_implausibly and batch.results:  # it is newer than those that were just committed
            self._report_fault("implausible", _IMPLAUSIBLE)
        return measurements or []

    async def _judge(
        self, pipeline: Pipeline, frames: Sequence[Frame], booking: Booking, pause: Pause
    ) -> tuple[_Batch, bool]:
        """Also gives whether the last frame was implausible."""
        flags, epoch, earlier, asked = booking
        times_ms = [frame.time_ns // 1_000_000 for frame in frames]
        raw = pipeline.recipe.raw_of(frames)
        with np.errstate(all="ignore"):
            values = pipeline.uncorrected(raw)
        own = self.screening.flags(pipeline, frames, raw, values)
        heads = self._heads(frames, times_ms, flags, own)
        if earlier:
            epoch = _NO_EPOCH
            self._book_to(earlier, heads)
        self.positions.attach(heads, frames, asked=asked)
        await pause()
        run = pipeline.run(raw, heads, values)
        results, unwanted = run.results, self._unwanted(pipeline, run, own, asked)
        if self.tiles.is_armed() and not asked:
            of_tiles = self.tiles.among(pipeline, values, results.qualities) & ~unwanted
            self.discarded["calibration_tile"] += int(of_tiles.sum())
            unwanted, self.last_is_unjudged = unwanted | of_tiles, bool(of_tiles[-1])
        if unwanted.any():
            kept = np.flatnonzero(~unwanted).tolist()
            raw, results, times_ms = raw[kept], results.take(kept), [times_ms[i] for i in kept]
        return _Batch(pipeline, epoch, raw, results, times_ms), bool(run.implausible[-1])

    def _heads(
        self,
        frames: Sequence[Frame],
        times_ms: list[int],
        flags: Sequence[str],
        own_flags: dict[int, list[str]],
    ) -> list[Head]:
        by_time = {time_ms: self._head(time_ms, flags) for time_ms in set(times_ms)}
        heads = [by_time[time_ms].copy() for time_ms in times_ms]
        for row, own in own_flags.items():
            heads[row]["flags"] = list(dict.fromkeys([*flags, *own]))
        for head, frame in zip(heads, frames, strict=True):
            if frame.name is not None:
                head["name"] = frame.name
            if frame.written_ns is not None:
                head["written"] = rfc3339(min(max(frame.written_ns, 0), frame.time_ns) // 1_000_000)
            if frame.temperature_c is not None:
                head["temperature_c"] = frame.temperature_c
        return heads

    def _book_to(self, earlier: Period, heads: Sequence[Head]) -> None:
        now = self._saved.values
        if (earlier.standards, earlier.lot, earlier.order) != (now.standards, now.lot, now.order):
            for head in heads:
                head["lot"], head["order"] = earlier.lot, earlier.order
                head["flags"] = [*head["flags"], Flag.WRITTEN_EARLIER]

    def _head(self, time_ms: int, flags: Sequence[str]) -> Head:
        values = self._saved.values
        return {
            "node": self._context.node,
            "instrument": self._name,
            "time": rfc3339(time_ms),
            "lot": values.lot,
            "order": values.order,
            "flags": flags,
        }

    def _unwanted(
        self, pipeline: Pipeline, run: Run, flags: dict[int, list[str]], asked: bool
    ) -> NDArray[np.bool_]:
        """Counts the readings that are no reflectance, or of no product."""
        unwanted = run.implausible
        if count := int(unwanted.sum()):
            self.discarded["implausible"] += count
            if count == len(unwanted) or not unwanted[-1]:
                in_hand, self._in_hand = self._in_hand, 0  # the later ones keep their verdicts
                self._report_fault("implausible", _IMPLAUSIBLE)
                self._in_hand = in_hand
            if asked:
                raise Refusal("implausible", _IMPLAUSIBLE)
        if gate := self._settings.gate:
            absent = ~gate.present(run.colors, pipeline.colorimeter.conditions[0]) & ~unwanted
            absent[[row for row, own in flags.items() if is_faulty(own)]] = False
            self.discarded["no_product"] += int(absent.sum())
            if asked and absent.any():
                self.last_is_unjudged = True
                raise Refusal("no_product", _NO_PRODUCT)
            unwanted = unwanted | absent
        return unwanted

    async def _keep(
        self, batch: _Batch, measurements: list[Measurement] | None, frames: Sequence[Frame]
    ) -> None:
        """Without `measurements`, the results go into the window."""
        results, window = batch.results, self._window
        if window and results:
            alike = window.readings.pipeline is batch.pipeline and window.epoch == batch.epoch
            if measurements or not alike:
                await self.close_window()
        qualities = list(filter(None, results.qualities))
        await self.lots.add(batch.pipeline, results, batch.times_ms)
        if self.positions.is_in_use and results and (lot := results.heads[0]["lot"]):
            await self._add_to_roll(lot, results)
        self._in_hand = 0
        if results and measurements is None:
            await self._add_to_window(batch)
        else:
            measurements = measurements or []
            if measurements and "written" in results.heads[-1]:
                self._date_by_their_files(measurements)
            await self._commit(batch.pipeline, measurements, frames, len(results))
        self.judged.update(quality["verdict"] for quality in qualities)
        self.doubted += sum([is_doubted(quality) for quality in qualities if quality["doubts"]])
        if batch.epoch != _NO_EPOCH:
            self._drift.update(results)

    async def _add_to_roll(self, lot: str, results: Results) -> None:
        if self._rolls is None:
            from .rolls import Rolls

            self._rolls = Rolls(self._context.store, self._name)
        await self._rolls.add(lot, results)

    def _date_by_their_files(self, measurements: Sequence[Measurement]) -> None:
        for each in measurements:
            written = datetime.fromisoformat(each.head.get("written") or each.head["time"])
            each.taken_s = uptime_at(round(written.timestamp() * 1000))
            self._newest_file_s = max(self._newest_file_s, each.taken_s)
        if measurements[-1].taken_s < self._newest_file_s - _SAME_FILE_TIME_S:
            measurements[-1].epoch, self.last_is_outdated = _NO_EPOCH, True

    async def discard(self, frames: Sequence[Frame], reason: str) -> None:
        self.discarded[reason] += len(frames)
        if bookmarks := self._bookmarks(frames):
            await self._context.store.commit(Change(state=bookmarks))

    async def _add_to_window(self, batch: _Batch) -> None:
        assert self._settings.window_s
        if self._window is None:
            readings = Window(batch.pipeline, batch.times_ms[0])
            self._window = _OpenWindow(readings, batch.epoch, uptime_s() + self._settings.window_s)
            self._window_opened.set()
        readings = self._window.readings
        before = readings.worst_verdict, readings.flags
        readings.add(batch.raw, batch.results, batch.times_ms[-1])
        self._window.last_taken_s = uptime_at(batch.times_ms[-1])
        await self.close_window_if_due()
        worst = readings.worst_verdict
        is_worse = worst not in (None, Verdict.PASS) and (worst, readings.flags) != before
        if is_worse and self._window and batch.results.heads[0]["lot"]:
            await self._store_the_lot(batch.pipeline)

    async def _store_the_lot(self, pipeline: Pipeline) -> None:
        """A crash loses the open window. The lot must not come out clean for that."""
        state = self._lot_state()
        try:
            await self._context.store.commit(self._change(pipeline, [], state))
        except StoreError:  # the window's own commit tries again, and counts what is lost
            self._unstored |= state
        else:
            self._unstored = {}

    def _lot_state(self) -> dict[tuple[str, str], object]:
        return self.lots.state() | (self._rolls.changes() if self._rolls else {})

    def _change(
        self,
        pipeline: Pipeline,
        measurements: list[Measurement],
        state: dict[tuple[str, str], object],
    ) -> Change:
        change = Change(measurements=measurements, state=self._unstored | state)
        if pipeline.id != self._stored_recipe:
            change.records = [Record(pipeline.id, "recipe", self._name, pipeline.recipe_json)]
        return change

    async def until_window_is_due(self) -> None:
        while not (self._window and uptime_s() >= self._window.closes_at_s):
            if self._window:
                await asyncio.sleep(self._window.closes_at_s - uptime_s())
            else:
                self._window_opened.clear()
                await self._window_opened.wait()

    async def close_window_if_due(self) -> None:
        if self._window and uptime_s() >= self._window.closes_at_s:
            await self.close_window()

    async def close_window(self) -> None:
        window, self._window = self._window, None
        if window is None:
            return
        readings, pipeline = window.readings, window.readings.pipeline
        raw, head = readings.mean(), self._head(readings.end_ms, readings.flags)
        head["window"] = readings.summary()
        if position := readings.mean_position():
            head["position"] = position
        results = pipeline.run(raw, [head]).results
        batch = _Batch(pipeline, window.epoch, raw, results, [readings.end_ms])
        (mean,) = self._measurements(batch)
        mean.taken_s = window.last_taken_s
        await self._commit(pipeline, [mean], (), readings.count)

    def _bookmarks(self, frames: Sequence[Frame]) -> dict[tuple[str, str], object]:
        marks = (frame.bookmark for frame in frames if frame.bookmark)
        return {(bookmark_scope(self._name), key): value for key, value in marks}

    def _measurements(self, batch: _Batch) -> list[Measurement]:
        name, recipe, epoch = self._name, batch.pipeline.id, batch.epoch
        taken_s = {time_ms: uptime_at(time_ms) for time_ms in set(batch.times_ms)}
        results, raws = batch.results, pack_raw(batch.raw)
        return [
            Measurement(name, time_ms, head, quality, payload, raw, recipe, epoch, taken_s[time_ms])
            for time_ms, head, quality, payload, raw in zip(
                batch.times_ms,
                results.heads,
                results.qualities,
                results.payloads(),
                raws,
                strict=True,
            )
        ]

    async def _commit(
        self,
        pipeline: Pipeline,
        measurements: list[Measurement],
        frames: Sequence[Frame],
        readings: int,
    ) -> None:
        state = self._bookmarks(frames) | (self._lot_state() if measurements else {})
        if not (measurements or state):
            return
        change, self._unstored = self._change(pipeline, measurements, state), {}
        self._committing_seq = self._context.history.last_seq(self._name) + len(measurements)
        try:
            await self._context.store.commit(change)
        except StoreError as error:
            self.discarded[error.code] += readings
            self.lots.forget()
            self._rolls = None
            raise
        finally:
            self._committing_seq = 0
        self._stored_recipe = pipeline.id
        if measurements:
            self._last_verdict = measurements[-1].verdict
