"""Keeping the trap and the white tile out of production after a `calibrate` with no hold."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spectrod.core.clock import uptime_s
from spectrod.core.codes import Verdict
from spectrod.core.measurement import Quality
from spectrod.evaluate.pipeline import Pipeline
from spectrod.evaluate.white import band_levels, change_from
from spectrod_colorimetry import FloatArray

from .saved_state import SavedState

_QUIET_S, _LONGEST_S = 60.0, 600.0
_TRAP_LEVEL = 0.005
# Level and tint. Until its own step is taken, the white tile reads as the last white has drifted.
_LIKE_THE_WHITE, _LIKE_A_DRIFTED_WHITE = (0.02, 0.02), (0.12, 0.06)


class TileFilter:
    def __init__(self, saved: SavedState) -> None:
        self._saved = saved
        self._until_s = self._at_most_until_s = 0.0
        self._limits = _LIKE_THE_WHITE

    def arm(self, *, white_is_new: bool) -> None:
        now_s = uptime_s()
        self._until_s, self._at_most_until_s = now_s + _QUIET_S, now_s + _LONGEST_S
        self._limits = _LIKE_THE_WHITE if white_is_new else _LIKE_A_DRIFTED_WHITE

    def is_armed(self) -> bool:
        return uptime_s() < self._until_s

    def among(
        self, pipeline: Pipeline, uncorrected: FloatArray, qualities: Sequence[Quality | None]
    ) -> NDArray[np.bool_]:
        """Which readings are of a tile. One that meets its standard is taken for product."""
        nm = pipeline.grid.wavelengths_nm
        with np.errstate(all="ignore"):
            levels = band_levels(nm, uncorrected)
            found = (np.abs(levels) < _TRAP_LEVEL).all(axis=1)
            white = self._white_levels(pipeline)
            if white is not None and len(white) == levels.shape[1]:
                level, tint = change_from(white, levels)
                found |= (np.abs(level) < self._limits[0]) & (tint < self._limits[1])
        failing = [not quality or quality["verdict"] is Verdict.FAIL for quality in qualities]
        found = found & np.array(failing)
        if found.any():
            self._until_s = min(uptime_s() + _QUIET_S, self._at_most_until_s)
        return np.asarray(found)

    def _white_levels(self, pipeline: Pipeline) -> FloatArray | None:
        trusted = self._saved.values.trusted_white
        if (values := pipeline.white_values()) is not None:
            return band_levels(pipeline.grid.wavelengths_nm, values)
        return np.array(trusted.levels) if trusted else None
