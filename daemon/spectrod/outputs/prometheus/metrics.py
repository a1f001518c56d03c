"""Prometheus metrics. The hot path only counts; the rest is read from the node at each scrape.

Label values come from the config or from fixed sets: never a lot, a standard or a message.
"""

import asyncio
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple, cast

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import HistogramMetricFamily, Metric

from spectrod import __version__
from spectrod.control.line import Line
from spectrod.core.clock import now_ms
from spectrod.core.codes import Reason, State, Verdict
from spectrod.core.health import Counters, InstrumentCounters, OutputHealth
from spectrod.core.measurement import LIGHT_NUMBERS, Measurement
from spectrod.core.observer import Observer
from spectrod.core.status import InstrumentStatus
from spectrod.core.validity import Current

from .names import HELP

_LATENCY_MS = (1, 2, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000)
# These start at 0, since Prometheus sees no increase in a series that first appears at 1.
_REASONS = (
    *("bad_reading", "implausible", "no_product", "held", "needs_calibration"),
    *("calibration_tile", "store_full", "store_failed"),
)
_MOST_CODES = 32


class _Page:
    def __init__(self) -> None:
        self.families: dict[str, Metric] = {}

    def add(self, name: str, value: float | None, **labels: str) -> None:
        """What is not known has no sample: 0 would read as a value."""
        if value is None:
            return
        if name not in self.families:
            family = name.removesuffix("_total")
            kind = "gauge" if family == name else "counter"
            self.families[name] = Metric(f"spectrod_{family}", HELP[name], kind)
        self.families[name].add_sample(f"spectrod_{name}", labels, value)


def _bounded(counts: Mapping[str, int], known: Sequence[str] = ()) -> dict[str, int]:
    """A plug-in driver may make up codes without end. The first ones keep their names."""
    bounded = dict.fromkeys(known, 0)
    for code, count in counts.items():
        name = code if code in bounded or len(bounded) < _MOST_CODES else "other"
        bounded[name] = bounded.get(name, 0) + count
    return bounded


class _Snapshot(NamedTuple):
    families: Iterable[Metric]
    process: ProcessCollector

    def collect(self) -> Iterable[Metric]:
        return [*self.families, *self.process.collect()]


class Metrics(Observer):
    def __init__(self, line: Line) -> None:
        self._line = line
        self._measurements: Counter[str] = Counter()
        self._latencies = [0] * (len(_LATENCY_MS) + 1)
        self._latency_sum_ms = 0
        self._process = ProcessCollector(registry=None)

    def on_measurements(self, batch: Sequence[Measurement]) -> None:
        self._measurements[batch[0].instrument] += len(batch)
        now = now_ms()
        ages_ms = sorted([now - measurement.time_ms for measurement in batch])
        # A step back of the wall clock makes an age negative.
        self._latency_sum_ms += sum(ages_ms[bisect_left(ages_ms, 0) :])
        counted = 0
        while counted < len(ages_ms):  # once for each bucket that the batch reaches
            bucket = bisect_left(_LATENCY_MS, ages_ms[counted])
            is_last = bucket == len(_LATENCY_MS)
            end = len(ages_ms) if is_last else bisect_right(ages_ms, _LATENCY_MS[bucket])
            self._latencies[bucket] += end - counted
            counted = end

    def on_status(self, instrument: str, status: InstrumentStatus | None) -> None:
        if status is None:
            self._measurements.pop(instrument, None)

    async def exposition(self) -> bytes:
        """The values are read at one instant. Writing them out takes longer, so a thread does."""
        snapshot = _Snapshot(list(self.collect()), self._process)
        return await asyncio.to_thread(generate_latest, snapshot)

    def collect(self) -> Iterator[Metric]:
        line, page, counters = self._line, _Page(), self._line.counters()
        _add_node(page, line, counters)
        for name, own in counters.instruments.items():
            status = line.statuses[name]
            page.add("measurements_total", self._measurements[name], instrument=name)
            _add_instrument(page, status, own)
            _add_calibration(page, status, own)
            _add_product(page, status, own)
            _add_current(page, name, line.current(name))
        yield from page.families.values()
        bounds = [*(str(bound_ms / 1e3) for bound_ms in _LATENCY_MS), "+Inf"]
        yield HistogramMetricFamily(
            "spectrod_commit_latency_seconds",
            HELP["commit_latency_seconds"],
            buckets=list(zip(bounds, accumulate(self._latencies), strict=True)),
            sum_value=self._latency_sum_ms / 1e3,
        )


def _add_node(page: _Page, line: Line, counters: Counters) -> None:
    health = line.health()
    page.add("node_info", 1, node=line.name, version=__version__)
    page.add("healthy", health.ok)
    for (command, ok), count in counters.commands.items():
        page.add("commands_total", count, command=command, outcome="ok" if ok else "error")
    page.add("store_writable", counters.store_writable)
    page.add("store_size_bytes", counters.store_size_bytes)
    page.add("store_free_bytes", counters.store_free_bytes)
    for name, output in health.outputs.items():
        if name != "http":  # it answers this scrape
            page.add("output_up", output.connected, output=name)
    mqtt = health.outputs.get("mqtt", OutputHealth(connected=False))
    page.add("mqtt_connected", mqtt.connected)
    for reason in ("not_authorized", "rate_limit", "other"):
        page.add("mqtt_refusals_total", mqtt.refusals.get(reason, 0), reason=reason)
    page.add("mqtt_replies_dropped_total", mqtt.refusals.get("reply_dropped", 0))
    page.add("outbox_pending", mqtt.pending)
    page.add("outbox_oldest_age_seconds", mqtt.oldest_age_s)
    page.add("outbox_set_aside", mqtt.set_aside)
    page.add("outbox_dropped_total", counters.dropped)
    sparkplug = health.outputs.get("sparkplug")
    page.add("sparkplug_dropped_total", sparkplug.lost if sparkplug else 0)


def _add_instrument(page: _Page, status: InstrumentStatus, counters: InstrumentCounters) -> None:
    name = status.instrument
    page.add("instrument_info", 1, instrument=name, driver=status.driver or "")
    page.add("instrument_up", status.state is not State.OFFLINE, instrument=name)
    for state in State:
        page.add("instrument_state", status.state is state, instrument=name, state=state)
    page.add("instrument_temperature_celsius", counters.temperature_c, instrument=name)
    for verdict in Verdict:
        count = counters.judged.get(verdict, 0)
        page.add("readings_judged_total", count, instrument=name, verdict=verdict)
    page.add("readings_doubted_total", counters.doubted, instrument=name)
    for reason, count in _bounded(counters.discarded, _REASONS).items():
        page.add("readings_discarded_total", count, instrument=name, reason=reason)
    for code, count in _bounded(counters.faults, ["other"]).items():
        page.add("faults_total", count, instrument=name, code=code)


def _add_calibration(page: _Page, status: InstrumentStatus, counters: InstrumentCounters) -> None:
    name, calibration = status.instrument, status.calibration
    for step in ("dark", "white", "profile", "uv"):
        age_s, expired = counters.calibration_ages_s.get(step), step in calibration.expired
        page.add("calibration_age_seconds", age_s, instrument=name, step=step)
        if age_s is not None or expired:
            page.add("calibration_expired", expired, instrument=name, step=step)
    if status.verification:
        page.add("verification_ok", not status.verification_failed, instrument=name)
    page.add("lamp_ratio", calibration.lamp_ratio, instrument=name)
    page.add("white_drift_ratio", calibration.white_drift, instrument=name)


def _add_product(page: _Page, status: InstrumentStatus, counters: InstrumentCounters) -> None:
    name = status.instrument
    if status.target:
        for level in ("warn", "fail"):
            limit = status.target["tolerance"].get(level)
            page.add("color_delta_e_limit", limit, instrument=name, level=level)
    for axis, mean in zip("lab", counters.drift or (), strict=False):
        page.add("drift_delta", mean, instrument=name, axis=axis)
        page.add("drift_alarm", f"drift_{axis}" in status.alarms, instrument=name, axis=axis)


def _add_current(page: _Page, name: str, current: Current) -> None:
    for reason in Reason:
        page.add("verdict_withheld", current.reason is reason, instrument=name, reason=reason)
    if (last := current.measurement) is None:
        return
    page.add("last_measurement_timestamp_seconds", last.time_ms / 1e3, instrument=name)
    if current.reason is not Reason.NOT_READY:
        for condition, color in last.body["color"].items():
            for axis, value in zip("lab", color["lab"], strict=True):
                page.add("color_lab", value, instrument=name, condition=condition, axis=axis)
        for index, number in last.body.get("indices", {}).items():
            page.add("color_index", number, instrument=name, index=index)
        light = cast(Mapping[str, float | None], last.body.get("light"))
        for quantity in LIGHT_NUMBERS if light else ():
            page.add("light", light[quantity], instrument=name, quantity=quantity)
    if current.verdict and (quality := last.quality):
        page.add("color_delta_e", quality["delta_e"], instrument=name)
        for axis, delta in cast(Mapping[str, float | None], quality["delta"]).items():
            page.add("color_delta", delta, instrument=name, axis=axis)
        for verdict in Verdict:
            page.add("verdict", current.verdict is verdict, instrument=name, verdict=verdict)
