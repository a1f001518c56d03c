"""An instrument's drift chart, and the alarms that follow from it. An alarm outlasts the run."""

import time
from collections.abc import Callable, Sequence
from typing import Any, TypedDict

from spectrod.core.digest import digest
from spectrod.evaluate.drift_chart import ChartState, DriftChart, DriftSettings
from spectrod.evaluate.guards import NO_COLOR
from spectrod.evaluate.quality.standard import Standard
from spectrod.evaluate.results import Results
from spectrod.evaluate.settings import ColorSettings
from spectrod.store.store import Store

# A fast line with many stray parts can cross the limit several times a second. Past this many
# clearings in a period, alarms stay up until the period ends.
_MOST_CLEARINGS, _PERIOD_S = 6, 60.0


class _Saved(TypedDict):
    """Stored under these names, while an alarm is up."""

    subject: dict[str, str]
    active: list[str]
    chart: ChartState


class DriftAlarms:
    def __init__(
        self,
        name: str,
        store: Store,
        settings: DriftSettings,
        on_alarm: Callable[[str, bool, str], None],
    ) -> None:
        """`on_alarm` gets the axis, whether its alarm is now up, and a message."""
        self._settings, self._on_alarm = settings, on_alarm
        self._store, self._key = store, ("drift", name)
        self._chart: DriftChart | None = None
        self._subject: dict[str, str] | None = None
        """Digests of the standard and the correction that are charted."""
        self._active: set[str] = set()
        self._clearings, self._period_ends = 0, 0.0

    @property
    def active(self) -> list[str]:
        """The axes whose alarm is up."""
        return [axis for axis in "lab" if axis in self._active]

    @property
    def ewma(self) -> tuple[float, float, float] | None:
        return self._chart.ewma if self._chart and self._settings.enabled else None

    async def watch(
        self, standard: Standard | None, correction: Sequence[str | None], color: ColorSettings
    ) -> None:
        """Start a new chart where earlier readings no longer compare with the next.

        `correction` has the ids of the profile and the hitch.
        """
        named = standard and (standard.name, standard.version)
        subject = {"standard": digest(named), "correction": digest(*correction)}
        saved: _Saved | None = None
        if self._subject is None:  # the first: take over from the last run, or from before a reload
            await self._store.flushed_so_far()
            if saved := await self._store.value(*self._key):
                self._subject, self._active = saved["subject"], set(saved["active"])
        elif subject == self._subject:
            return
        changed = [what for what, was in (self._subject or {}).items() if subject[what] != was]
        if not self._settings.enabled:
            changed.append("the `drift` setting")
        self._subject, self._chart, self._clearings = subject, None, 0
        for axis in self.active if changed else ():
            self._set(axis, False, f"the drift alarm ended with the change of {changed[0]}")
        if standard:
            self._chart = DriftChart(
                self._settings,
                standard,
                color.parsed_conditions,
                color.own_illuminants,
                colorimeter=color.for_standards,
            )
            if saved and self._active:
                self._chart.resume(saved["chart"], self.active)

    def update(self, results: Results) -> None:
        if self._chart is None:
            return
        deltas = [
            quality["delta"]
            for head, quality in zip(results.heads, results.qualities, strict=True)
            if quality and (not head["flags"] or NO_COLOR.isdisjoint(head["flags"]))
        ]
        # A lamp may have no level. A reading with no color lacks the others too, and is skipped.
        rows: list[Any] = [x for each in deltas for x in (each["l"] or 0.0, each["a"], each["b"])]
        for alarm in self._chart.update(rows):
            if alarm.active != (alarm.axis in self._active) and (alarm.active or self._may_clear()):
                self._set(alarm.axis, alarm.active, alarm.message)
        if self._active:
            self._save()

    def release(self) -> None:
        """Clear the alarms that were kept up only because they came and went too often."""
        for axis in self.active:
            if self._chart and axis not in self._chart.active and self._may_clear():
                self._set(axis, False, "no longer drifting")

    def _may_clear(self) -> bool:
        if (now := time.monotonic()) >= self._period_ends:
            self._clearings, self._period_ends = 0, now + _PERIOD_S
        self._clearings += 1
        return self._clearings <= _MOST_CLEARINGS

    def _set(self, axis: str, active: bool, message: str) -> None:
        (self._active.add if active else self._active.discard)(axis)
        self._save()  # in one commit with the event
        self._on_alarm(axis, active, message)

    def _save(self) -> None:
        saved: _Saved | None = None
        if self._active and self._chart and self._subject:
            saved = {"subject": self._subject, "active": self.active, "chart": self._chart.state()}
        self._store.with_next_commit(self._key, saved)
