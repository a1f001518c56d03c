"""The one rule for what the verdict is now. Outputs only translate its answer."""

from dataclasses import dataclass

from .codes import Flag, Reason, SourceProblem, State, Verdict
from .measurement import Measurement
from .status import InstrumentStatus

_LAPSED = frozenset({Flag.HITCH_LAPSED, Flag.PROFILE_LAPSED})
_MISSED_INTERVALS = 3
_DISPLAY_SPARE_S, _DISPLAY_UNPACED_S = 5.0, 600.0
_PLC_LEAST_S, _PLC_UNPACED_S = 2.0, 10.0


@dataclass(frozen=True, slots=True)
class Current:
    """It has either a verdict or a reason."""

    measurement: Measurement | None
    """The one that was assessed, whether or not it still holds."""
    verdict: Verdict | None
    reason: Reason | None
    valid_until_s: float | None = None
    """When the measurement will be stale. None where it no longer describes the line."""


def assess(
    measurement: Measurement | None,
    status: InstrumentStatus | None,
    now_s: float,
    max_age_s: float | None = None,
) -> Current:
    """`now_s` is on `clock.uptime_s`. Without `max_age_s`, the status's own limit applies."""
    if status is None or status.state is not State.READY:
        return Current(measurement, None, Reason.NOT_READY)
    if (
        measurement is None
        or measurement.epoch != status.epoch
        or measurement.seq <= status.withdrawn_seq
    ):
        return Current(measurement, None, Reason.NO_RESULT)
    until_s = measurement.taken_s + (_own_max_age_s(status) if max_age_s is None else max_age_s)
    if now_s > until_s:
        return Current(measurement, None, Reason.STALE)
    lapsed = not _LAPSED.isdisjoint(measurement.head["flags"])
    if status.calibration.expired or status.verification_failed or lapsed:
        return Current(measurement, None, Reason.CALIBRATION_IN_DOUBT, until_s)
    verdict = measurement.verdict
    return Current(measurement, verdict, None if verdict else Reason.NO_STANDARD, until_s)


def _own_max_age_s(status: InstrumentStatus) -> float:
    # A long window's limit would outlast the stream that fills it.
    return 0.0 if status.source_problem is SourceProblem.SILENT else status.stale_after_s


def display_max_age_s(interval_s: float | None, silent_after_s: float | None) -> float:
    """The age limit of what people watch. `silent_after_s` is from the source's `Pace`."""
    if interval_s is None:
        return silent_after_s or _DISPLAY_UNPACED_S
    return max(_MISSED_INTERVALS * interval_s, interval_s + _DISPLAY_SPARE_S, silent_after_s or 0)


def plc_max_age_s(status: InstrumentStatus) -> float:
    """Shorter than a display's: a PLC acts on the part that is in front of it."""
    paced_s = status.interval_s and max(_MISSED_INTERVALS * status.interval_s, _PLC_LEAST_S)
    return min(paced_s or _PLC_UNPACED_S, _own_max_age_s(status))
