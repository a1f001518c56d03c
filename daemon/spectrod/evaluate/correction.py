"""A recipe's profile, Stearns correction and hitch, and how far their result can be trusted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectrod.core.codes import Flag
from spectrod.core.measurement import Head
from spectrod_calibration import Hitch, Profile, uncertainty
from spectrod_colorimetry import FloatArray, stearns

from .recipe import Recipe


class Corrected(NamedTuple):
    values: FloatArray
    uncertainty: FloatArray | float | None
    """In ΔE00: one for each row, one for all, or None where it is not known."""
    outside: Sequence[int]
    """The rows that are unlike the profile's training samples."""

    def uncertainty_of(self, row: int) -> float | None:
        stated = self.uncertainty
        return float(stated[row]) if isinstance(stated, np.ndarray) else stated

    def flagged(self, heads: Sequence[Head]) -> Sequence[Head]:
        """A head may bring the flag from a window's readings, or from another profile."""
        flag, marked = Flag.OUTSIDE_PROFILE, list(heads)
        had = {row for row, head in enumerate(heads) if flag in head["flags"]}
        for row in had.symmetric_difference(self.outside):
            others = [other for other in heads[row]["flags"] if other != flag]
            marked[row] = {**heads[row], "flags": others if row in had else [*others, flag]}
        return marked


class Correction:
    def __init__(self, recipe: Recipe, profile: Profile | None, hitch: Hitch | None) -> None:
        self._profile, self._stearns, self._hitch = profile, recipe.stearns, hitch
        # A hitch of format 1 has no reading, and its measurements keep the uncertainty they had.
        self._hitched_at = hitch.reading if hitch else None
        mcdm = recipe.repeatability_mcdm
        if mcdm is not None and self._hitched_at is not None:
            mcdm *= math.sqrt(2)  # a hitch copies the noise of its own reading into every result
        self._repeatability = uncertainty(mcdm, None)
        self._overall = uncertainty(mcdm, profile)

    def apply(self, values: FloatArray) -> Corrected:
        profile = self._profile
        stated: FloatArray | float | None = self._overall
        outside = []
        if profile and profile.format >= 2:
            values, own, unlike = profile.assess(values, hitched_at=self._hitched_at)
            outside = np.flatnonzero(unlike).tolist()
            if own is not None:
                stated = np.hypot(own, self._repeatability or 0.0).round(4)
        elif profile:
            values = profile.apply(values)
        if self._stearns:
            values = stearns(values)
        return Corrected(self._hitch.apply(values) if self._hitch else values, stated, outside)
