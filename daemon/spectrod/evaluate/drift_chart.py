"""An EWMA control chart on ΔL, Δa and Δb (Roberts, Technometrics 1, 239, 1959).

A plain chart alarms on any shift that it can detect, however harmless. This one also asks that
the shift has used up enough of the tolerance to matter.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, StrictBool, model_validator

from spectrod_colorimetry import Colorimeter, Condition, FloatArray

from .quality.base import Model, Number
from .quality.region import Region
from .quality.standard import Standard
from .quality.target import Illuminants, Target
from .quality.tolerance import AXES
from .quality.words import AXIS_WORDS

Indices = NDArray[np.intp]

_SETTLING_READINGS = 8
# A noise estimate from n readings is given the benefit of the doubt by a factor of 1 + this / n.
_DOUBT_READINGS = 20
_NOISE_READINGS = 400
# Mean |step| between successive medians of three, for normal noise of σ = 1.
_MEDIAN_STEP = 0.396
# On a noisy line, hysteresis is a share of this many control limits, so that noise cannot span it.
_HYSTERESIS_LIMITS = 2.5
# A noisy line makes its first bad part when its mean is about this many σ from the limit.
_CLEARANCE_SIGMAS = 4.5
# An axis shares the blame when it has moved this far relative to the axis that moved most.
_BLAMED_SHARE = 0.5


class DriftSettings(Model):
    """An instrument's `drift` table; `drift = false` turns the chart off."""

    enabled: StrictBool = True
    """`drift = false` is short for `drift = { enabled = false }`."""
    weight: Annotated[Number, Field(gt=0, le=1)] = 0.1
    """The weight λ of the newest reading in the moving average, which lags by about 1/λ
    readings.
    """
    threshold: Annotated[Number, Field(gt=0, le=1)] = 0.5
    """The share of the tolerance that the average may use."""
    sigmas: Annotated[Number, Field(gt=0)] = 5.0
    """The control limits, in standard deviations of the average."""
    hysteresis: Annotated[Number, Field(ge=0, lt=1)] = 0.4
    """An alarm clears when the average is back inside the threshold or the control limit by this
    share of it. On a noisy line it must come back further.
    """

    @model_validator(mode="before")
    @classmethod
    def _from_switch(cls, value: object) -> object:
        return {"enabled": value} if isinstance(value, bool) else value


class DriftAlarm(NamedTuple):
    """An alarm that was raised or cleared at row `index` of a batch."""

    axis: str
    active: bool
    message: str
    index: int  # type: ignore[assignment]


class ChartState(TypedDict):
    """What a chart has learned, by axis. Stored under these names."""

    count: int
    medians: list[float]
    means: list[float]
    steps: list[float]


class _Rows(NamedTuple):
    """The chart at each row of a batch."""

    indices: Indices
    means: FloatArray
    steps: FloatArray
    doubts: FloatArray
    shifts: FloatArray
    limits: FloatArray
    """The shifts that noise could explain."""


class _Gauge:
    """The share of the tolerance that a difference uses: 0 on the standard, 1 at the limit."""

    def __init__(self, region: Region) -> None:
        level, limits = region.outer_level, region.limits
        # A tolerance on indices alone gives color no scale: take a ΔE of 1.
        radius = limits.bounds(level)[1] if limits.limits_color else 1.0
        (ll, la, lb), (_, aa, ab), (_, _, bb) = (region.metric / radius**2).tolist()
        self._form = (ll, aa, bb, 2 * la, 2 * lb, 2 * ab)
        self._faces: list[tuple[float, ...]] = []
        centre = np.zeros(3)
        for axis, given in limits.axes.items():
            low, high = given.bounds(level)
            ends = [end for end in (low, high) if math.isfinite(end)]
            width = high - low if len(ends) == 2 else max(map(abs, ends), default=0) or 1.0
            # A limit at or next to 0 leaves no room to warn in, so measure from further inside.
            origin = min(max(0.0, low + width / 6), high - width / 6)
            centre += origin * region.directions[axis]
            for end in ends:
                room = end - origin
                self._faces.append((*(region.directions[axis] / room).tolist(), -origin / room))
        self.centre: list[float] = centre.tolist()
        # Per unit of each axis; 0 for an axis that has no limit.
        self.slopes = [
            max([math.sqrt(self._form[i]), *(abs(face[i]) for face in self._faces)])
            for i in range(3)
        ]

    def used(self, means: FloatArray) -> FloatArray:
        """For rows of (ΔL, Δa, Δb)."""
        ll, aa, bb, la, lb, ab = self._form
        dl, da, db = means.T
        square = dl * (ll * dl + la * da + lb * db) + da * (aa * da + ab * db) + bb * db * db
        used: FloatArray = np.sqrt(np.abs(square))
        for per_l, per_a, per_b, offset in self._faces:
            used = np.maximum(used, per_l * dl + per_a * da + per_b * db + offset)
        return used


class _LightGauge(_Gauge):
    """For a lamp's differences: the level's in percent, and Δu′ and Δv′ in steps."""

    def __init__(self, standard: Standard) -> None:
        from .quality.light import light_spans

        spans = light_spans(standard)
        # With no limit in steps, take 7: about the size of an ANSI bin.
        per_step = 1 / (spans["a"].high if "a" in spans else 7.0)
        self._form = (0.0, per_step**2, per_step**2, 0.0, 0.0, 0.0)
        self._faces = [(1 / end, 0.0, 0.0, 0.0) for end in spans.get("l", ())[:2] if end]
        per_percent = max((abs(face[0]) for face in self._faces), default=0.0)
        self.centre, self.slopes = [0.0, 0.0, 0.0], [per_percent, per_step, per_step]


class DriftChart:
    """The chart of one instrument against one standard. Batching does not change its result."""

    def __init__(
        self,
        settings: DriftSettings,
        standard: Standard,
        conditions: Sequence[Condition],
        illuminants: Illuminants = None,
        *,
        colorimeter: Colorimeter | None = None,
    ) -> None:
        self._settings = settings
        self._gauge: _Gauge
        if standard.light:
            self._gauge, self._labels = (
                _LightGauge(standard),
                ("Δlevel %", "Δu′ steps", "Δv′ steps"),
            )
        else:
            self._gauge = _Gauge(Target(standard, conditions, illuminants, colorimeter).region)
            self._labels = ("ΔL", "Δa", "Δb")
        # A jump in level is not noise: it counts as no more than half of the tolerance.
        self._largest_steps = [0.5 / slope if slope else math.inf for slope in self._gauge.slopes]
        self._limit_per_step = settings.sigmas * _ewma_sigma(settings.weight) / _MEDIAN_STEP
        self._recent: FloatArray = np.empty((0, 3))
        self._count = 0
        self._medians = [0.0, 0.0, 0.0]
        self._means = [0.0, 0.0, 0.0]
        self._steps = [0.0, 0.0, 0.0]
        self._alarmed = [False, False, False]

    @property
    def ewma(self) -> tuple[float, float, float]:
        dl, da, db = self._means
        return dl, da, db

    @property
    def active(self) -> tuple[str, ...]:
        return tuple(AXES[i] for i in range(3) if self._alarmed[i])

    def state(self) -> ChartState:
        medians, means, steps = self._medians[:], self._means[:], self._steps[:]
        return {"count": self._count, "medians": medians, "means": means, "steps": steps}

    def resume(self, state: ChartState, active: Sequence[str]) -> None:
        """Carry on from another chart of the same standard, with these axes in alarm."""
        self._count, self._medians = state["count"], state["medians"][:]
        self._means, self._steps = state["means"][:], state["steps"][:]
        self._alarmed = [AXES[i] in active for i in range(3)]

    def update(self, delta_lab: ArrayLike) -> list[DriftAlarm]:
        """Chart rows of (ΔL, Δa, Δb), and return the alarms that were raised or cleared."""
        if not self._settings.enabled:
            return []
        rows = np.asarray(delta_lab, dtype=np.float64).reshape(-1, 3)
        indices = np.flatnonzero(np.isfinite(rows.sum(axis=1)))
        series = np.concatenate((self._recent, rows[indices]))
        self._recent = series[-2:]
        if len(series) < 3:
            return []
        # The median of the last three: one wild reading never reaches the chart.
        x, y, z = series[:-2], series[1:-1], series[2:]
        medians = np.maximum(np.minimum(x, y), np.minimum(np.maximum(x, y), z))
        counts = np.arange(self._count + 1, self._count + 1 + len(medians))
        means, steps = self._advance(medians, counts)
        doubts = 1 + _DOUBT_READINGS / counts
        shifts = np.abs(means - self._gauge.centre)
        limits = self._limit_per_step * doubts[:, None] * steps
        if True not in self._alarmed and not (shifts > limits).any():
            return []
        chart = _Rows(indices[-len(medians) :], means, steps, doubts, shifts, limits)
        return self._review(chart, int(np.searchsorted(counts, _SETTLING_READINGS)))

    def _advance(self, medians: FloatArray, counts: Indices) -> tuple[FloatArray, FloatArray]:
        """Each row's moving averages: of the medians, and of the steps between them."""
        jumps = np.abs(medians - np.concatenate(([self._medians], medians[:-1])))
        weights = np.maximum(1 / counts, self._settings.weight).tolist()
        noise_weights = (
            (counts > 1) / np.maximum(np.minimum(counts - 1, _NOISE_READINGS), 1)
        ).tolist()
        means = _moving_averages(self._means, medians, weights)
        steps = _moving_averages(self._steps, np.minimum(jumps, self._largest_steps), noise_weights)
        self._count, self._medians = int(counts[-1]), medians[-1].tolist()
        self._means, self._steps = means[-1].tolist(), steps[-1].tolist()
        return means, steps

    def _review(self, chart: _Rows, start: int) -> list[DriftAlarm]:
        settings, slopes = self._settings, self._gauge.slopes
        step = (chart.steps * slopes).max(axis=1, keepdims=True)
        clear = 1 - _CLEARANCE_SIGMAS * step / _MEDIAN_STEP / chart.doubts[:, None]
        threshold = np.minimum(settings.threshold, clear)
        used = self._gauge.used(chart.means)[:, None]
        if True not in self._alarmed and (used < threshold).all():
            return []
        band = np.maximum(threshold, _HYSTERESIS_LIMITS * self._limit_per_step * step)
        shares = chart.shifts * slopes
        blamed = _BLAMED_SHARE * shares.max(axis=1, keepdims=True)
        begins, lasts = (
            (used >= threshold - slack * band)
            & (shares > (1 - slack) ** 2 * blamed)
            & (chart.shifts > (1 - slack) * chart.limits)
            for slack in (0.0, settings.hysteresis)
        )
        changes = []
        for i in (0, 1, 2):
            row, turns = start, (begins[:, i].tolist(), (~lasts[:, i]).tolist())
            while True in (ahead := turns[self._alarmed[i]][row:]):
                row += ahead.index(True)
                self._alarmed[i] = not self._alarmed[i]
                message = self._message(i, chart.means[row, i], used[row, 0])
                changes.append(
                    DriftAlarm(AXES[i], self._alarmed[i], message, int(chart.indices[row]))
                )
                row += 1
        return sorted(changes, key=lambda alarm: alarm.index)

    def _message(self, i: int, mean: float, used: float) -> str:
        level = f"{self._labels[i]} averages {mean:+.2f}"
        if not self._alarmed[i]:
            return f"no longer drifting: {level}"
        word = AXIS_WORDS[AXES[i]][bool(mean > self._gauge.centre[i])]
        if i == 0 and isinstance(self._gauge, _LightGauge):
            word = "bright" if mean > 0 else "dim"
        return f"drifting {word}: {level}, and {used:.0%} of the tolerance is used"


def _moving_averages(starts: list[float], rows: FloatArray, weights: list[float]) -> FloatArray:
    # In plain floats, since each depends on the last.
    by_axis = []
    for mean, column in zip(starts, rows.T.tolist(), strict=True):
        pairs = zip(weights, column, strict=True)
        by_axis.append([mean := mean + weight * (value - mean) for weight, value in pairs])
    return np.array(by_axis).T


def _ewma_sigma(weight: float) -> float:
    """σ of the EWMA of running medians of three, for independent normal readings of σ = 1."""
    variance, lag_1, lag_2 = 0.4487, 0.2483, 0.1177  # the medians' autocovariance
    kept = 1 - weight
    return math.sqrt(weight / (2 - weight) * (variance + 2 * kept * (lag_1 + kept * lag_2)))
