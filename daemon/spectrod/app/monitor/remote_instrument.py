"""An instrument that is known only from a broker, in the terms that `validity.assess` takes."""

import sys
from typing import Any

from spectrod.core.clock import uptime_at, uptime_s
from spectrod.core.codes import SourceProblem
from spectrod.core.measurement import Measurement
from spectrod.core.pace import Pace
from spectrod.core.status import CalibrationStatus, InstrumentStatus
from spectrod.core.validity import Current, assess, display_max_age_s

from . import heard

# A change in any of these ends the verdict. A node's own `epoch` starts anew at each restart.
_SETUP = {"state", "standards", "target", "lot", "source", "calibration", "verification"}


class RemoteInstrument:
    def __init__(self, node: str, name: str) -> None:
        self._node, self._name = node, name
        self._status: heard.InstrumentStatus | None = None
        self._epoch = 0
        self._latest: Measurement | None = None
        self._heard: heard.Measurement | None = None
        self._pace = Pace()  # for a node that is too old to state its own

    def hear_status(self, status: heard.InstrumentStatus) -> None:
        # The first status may come after the first measurement, and changes nothing.
        if self._status and any(getattr(self._status, k) != getattr(status, k) for k in _SETUP):
            self._epoch += 1
        self._status = status

    def lose_the_node(self) -> None:
        """What is measured while it is offline, or not heard, may overturn the last verdict."""
        self._epoch += 1

    def hear_measurement(self, measurement: heard.Measurement) -> Measurement:
        time_ms = round((measurement.written or measurement.time).timestamp() * 1000)
        head: Any = {"flags": measurement.flags}
        quality: Any = measurement.quality and measurement.quality.model_dump()
        # A backlog that arrives now is still old. From here on, a clock that jumps cannot matter.
        self._latest = Measurement(
            self._name, time_ms, head, quality, b"", b"", "", self._epoch, uptime_at(time_ms)
        )
        self._latest.seq, self._heard = measurement.seq or sys.maxsize, measurement
        self._pace.note(uptime_s())
        return self._latest

    def current(self, *, node_is_offline: bool = False) -> Current:
        status, latest = self._status, self._latest
        if status is None or node_is_offline:
            return assess(latest, None, uptime_s())
        if not status.stale_after_s:
            self._pace.review()
        known = InstrumentStatus(
            state=status.state,
            node=self._node,
            instrument=self._name,
            stale_after_s=status.stale_after_s
            or display_max_age_s(status.interval_s, self._pace.silent_after_s),
            calibration=CalibrationStatus(
                expired=status.calibration.expired if status.calibration else ()
            ),
            verification=status.verification.model_dump() if status.verification else None,
            epoch=self._epoch,
            withdrawn_seq=status.withdrawn_seq or 0,
            source_problem=SourceProblem.SILENT if status.source_problem == "silent" else None,
        )
        of_this_product = self._heard and _is_of_the_product(self._heard, status)
        return assess(latest if of_this_product else None, known, uptime_s())


def _is_of_the_product(measurement: heard.Measurement, status: heard.InstrumentStatus) -> bool:
    """Statuses overtake a backlog, so the order of arrival cannot tell."""
    given, quality, target = status.model_fields_set, measurement.quality, status.target
    if "lot" in given & measurement.model_fields_set and measurement.lot != status.lot:
        return False
    if "standards" not in given:
        return True
    if quality is None:
        return not status.standards
    versions = {quality.version, target.version if target else None} - {None}
    return quality.standard in status.standards and len(versions) < 2
