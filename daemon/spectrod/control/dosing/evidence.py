"""The measurements that advice may rest on, and what they show together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectrod.core.codes import Flag, Verdict, doubts_among
from spectrod.core.measurement import Measurement
from spectrod_colorimetry import FloatArray, Grid
from spectrod_colorimetry.files import Spectrum

# A few readings estimate their own scatter poorly, so the margin is wide.
_STANDARD_ERRORS = 4.0
# Advice stands until the color has moved by this share of its offset, so that it can be read.
_MOVED = 0.15


def is_sound(measurement: Measurement) -> bool:
    quality, flags = measurement.quality, measurement.head["flags"]
    if quality is None or quality["delta"]["l"] is None or quality.get("doubts"):
        return False
    return not doubts_among(flags) and Flag.WRITTEN_EARLIER not in flags


class Evidence(NamedTuple):
    """Medians, so that one stray part has no say."""

    measurements: Sequence[Measurement]
    offset: FloatArray
    """ΔL*, Δa* and Δb* from the standard."""
    is_steady: bool
    """The offset stands clear of the scatter."""
    is_off: bool
    """Most of them do not pass."""

    @classmethod
    def of(cls, measurements: Sequence[Measurement]) -> "Evidence":
        qualities = [each.quality for each in measurements if each.quality]
        deltas = np.array([[q["delta"]["l"], q["delta"]["a"], q["delta"]["b"]] for q in qualities])
        offset = np.median(deltas, axis=0)
        scatter = np.median(np.linalg.norm(deltas - offset, axis=1))
        steady = np.linalg.norm(offset) > _STANDARD_ERRORS * scatter / np.sqrt(len(deltas))
        off = sum(quality["verdict"] != Verdict.PASS for quality in qualities)
        return cls(measurements, offset, bool(steady), 2 * off > len(qualities))

    def is_like(self, earlier: "Evidence") -> bool:
        moved = np.linalg.norm(self.offset - earlier.offset)
        return bool(moved < _MOVED * np.linalg.norm(earlier.offset))

    def spectrum(self) -> Spectrum:
        last = self.measurements[-1].body
        axis, source = last["spectrum"], last["source"]
        values = np.median([each.body["spectrum"]["values"] for each in self.measurements], axis=0)
        return Spectrum(
            "the product",
            Grid(axis["start_nm"], axis["step_nm"], len(values)).wavelengths_nm,
            values,
            source["geometry"],
            "SCI" if source["specular"] == "SCI" else "SCE" if source["specular"] else None,
            bandwidth_nm=axis["bandwidth_nm"],
        )
