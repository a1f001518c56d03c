"""The shape of a tolerance in CIELAB around one standard."""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrod_colorimetry import FloatArray, Formula, lab_differences

from .tolerance import AXES, ColorLimits, Level

# No color is this far from another, so a ray that gets here has met no limit.
_OPEN = 512.0
_PROBES = np.geomspace(_OPEN / 2**18, _OPEN, 73)
_BISECTIONS = 24
_METRIC_STEP = 0.01
# Below this chroma, a sample within tolerance may lie at any hue angle from the standard.
_NEUTRAL_CHROMA = 3.0


class Span(NamedTuple):
    """How far one axis can move alone, and whether ΔE or another axis decides either end."""

    low: float
    high: float
    derived: bool


class Region:
    """The colors that meet `limits` around `lab`."""

    def __init__(
        self, lab: FloatArray, white: FloatArray, formula: Formula, limits: ColorLimits
    ) -> None:
        self.lab = lab
        self.white = white
        self.formula = formula
        self.limits = limits
        hue = math.atan2(lab[2], lab[1])
        self.hue_deg = math.degrees(hue) % 360
        cos, sin = math.cos(hue), math.sin(hue)
        vectors = np.vstack([np.eye(3), [0, cos, sin], [0, -sin, cos]])
        self.directions: dict[str, FloatArray] = dict(zip(AXES, vectors, strict=True))

    @property
    def outer_level(self) -> Level:
        """The level that bounds the region: "fail", unless the color has only warn limits."""
        limits = self.limits
        fails = limits.fail is not None or any(axis.fail for axis in limits.axes.values())
        return "fail" if fails else "warn"

    @cached_property
    def metric(self) -> FloatArray:
        """M such that ΔE² = d·M·d for a small CIELAB difference d."""
        return self._metric_of(self.formula)

    def reach(self, directions: FloatArray, level: Level) -> FloatArray:
        """The distance along each unit vector to the first limit; infinite where there is none."""
        probes = self._contains(directions[:, None] * _PROBES[:, None], level)
        first_outside = probes.argmin(axis=1)
        outside = _PROBES[first_outside]
        inside = np.where(first_outside > 0, _PROBES[first_outside - 1], 0.0)
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            within = self._contains(directions * middle[:, None], level)
            inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
        return np.where(probes.all(axis=1), np.inf, inside.round(6))

    def spans(self, level: Level) -> dict[str, Span]:
        """The limits of ΔL, Δa and Δb, and of ΔC and ΔH where the tolerance gives them."""
        given = self.limits.axes
        reach = self.reach(np.vstack([-np.eye(3), np.eye(3)]), level).tolist()
        spans = {}
        for axis, down, up in zip(AXES[:3], reach[:3], reach[3:], strict=True):
            own = given[axis].bounds(level) if axis in given else (-math.inf, math.inf)
            spans[axis] = Span(-down, up, not np.allclose(own, (-down, up), rtol=0, atol=1e-5))
        for axis in AXES[3:]:
            if axis in given:
                spans[axis] = Span(*given[axis].bounds(level), False)
        return spans

    def margins(self) -> dict[str, float]:
        """The most that an error of 1 ΔE00 can change "delta_e" and each axis."""
        spread = np.linalg.inv(self._metric_of(Formula.parse("de2000")))
        squares = {axis: vector @ spread @ vector for axis, vector in self.directions.items()}
        if math.hypot(self.lab[1], self.lab[2]) < _NEUTRAL_CHROMA:
            squares["c"] = squares["h"] = np.linalg.eigvalsh(spread[1:, 1:]).max()
        squares["delta_e"] = np.linalg.eigvals(spread @ self.metric).real.max()
        return {name: math.sqrt(square) for name, square in squares.items()}

    def _contains(self, offsets: FloatArray, level: Level) -> NDArray[np.bool_]:
        """Whether `lab + offsets` is no worse than `level` would flag; a warning includes fails."""
        samples = self.lab + offsets
        delta_e = self.formula(self.lab, samples, self.white)
        # Rounded, so that a limit of 0 on one axis does not close a ray that runs along it.
        deltas = lab_differences(self.lab, samples).round(9)
        inside = np.ones(delta_e.shape, dtype=np.bool_)
        for each in {level, "fail"}:
            if math.isfinite(ceiling := self.limits.bounds(each)[1]):
                inside &= delta_e <= ceiling
            for axis, limits in self.limits.axes.items():
                low, high = limits.bounds(each)
                delta = deltas[..., AXES.index(axis)]
                inside &= (low <= delta) & (delta <= high)
        return inside

    def _metric_of(self, formula: Formula) -> FloatArray:
        return _metric(formula, tuple(self.lab.tolist()), tuple(self.white.tolist())).copy()


@lru_cache(maxsize=64)
def _metric(formula: Formula, lab: tuple[float, ...], white: tuple[float, ...]) -> FloatArray:
    """Cached, since the verdict and the drift chart of each instrument on a product need it."""
    unit = np.eye(3)
    steps = _METRIC_STEP * (unit[:, None] + unit[None, :])
    both_ways = formula(lab, np.stack([steps, -steps]) + lab, white)
    sums = (both_ways**2).mean(axis=0) / _METRIC_STEP**2  # Mii + Mjj + 2·Mij
    diagonal = np.diag(sums) / 4
    metric: FloatArray = (sums - diagonal[:, None] - diagonal[None, :]) / 2
    return metric
