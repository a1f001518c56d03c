"""Averaging over a window: every reading is judged, and one measurement stands for them all."""

from collections import Counter

import numpy as np

from spectrod.core.clock import rfc3339
from spectrod.core.codes import SEVERITY, VERDICT_KEYS, Verdict
from spectrod.core.measurement import Position, Quality, WindowSummary
from spectrod_colorimetry import FloatArray

from .pipeline import Pipeline
from .results import Results


class Window:
    def __init__(self, pipeline: Pipeline, start_ms: int) -> None:
        self.pipeline = pipeline
        self.count = 0
        self.end_ms = self._start_ms = start_ms
        self._sum: FloatArray | float = 0.0
        self._labs = np.zeros((2, 3))  # their sum, and the sum of their squares
        self._flags: dict[str, None] = {}
        self._verdicts: Counter[str] = Counter()
        self._worst: Quality | None = None
        self._places = np.zeros((2, 2))  # the sums along and across, and how many are in each

    def add(self, raw: FloatArray, results: Results, end_ms: int) -> None:
        heads = results.heads
        self.count += len(raw)
        self.end_ms = end_ms
        self._sum = self._sum + raw.sum(axis=0)
        lab = self.pipeline.coordinates(results)
        self._labs += lab.sum(axis=0), np.square(lab).sum(axis=0)
        self._flags.update((flag, None) for head in heads for flag in head["flags"])
        if "position" in heads[0] or "position" in heads[-1]:
            given = (head["position"] for head in heads if "position" in head)
            places = np.array([(each["along_m"], each["across_m"]) for each in given], float)
            self._places += np.nansum(places, axis=0), np.isfinite(places).sum(axis=0)
        if qualities := list(filter(None, results.qualities)):
            self._verdicts.update(quality["verdict"] for quality in qualities)
            self._worst = max([*qualities, self._worst or qualities[0]], key=_badness)

    def mean(self) -> FloatArray:
        assert not isinstance(self._sum, float)
        return self._sum[None, :] / self.count

    def mean_position(self) -> Position | None:
        means = [round(total / n, 4) if n else None for total, n in self._places.T.tolist()]
        return {"along_m": means[0], "across_m": means[1]} if self._places[1].any() else None

    @property
    def flags(self) -> list[str]:
        """Those of any of its readings."""
        return list(self._flags)

    @property
    def worst_verdict(self) -> Verdict | None:
        return self._worst["verdict"] if self._worst else None

    def summary(self) -> WindowSummary:
        summary: WindowSummary = {"start": rfc3339(self._start_ms), "count": self.count}
        if np.isfinite(self._labs).all():
            summary["spread_de"] = self._spread_de()
        if worst := self._worst:
            summary["verdicts"] = {verdict: self._verdicts[verdict] for verdict in VERDICT_KEYS}
            summary["worst"] = {
                "verdict": worst["verdict"],
                "delta_e": worst["delta_e"],
                "reason": worst["reason"],
            }
        return summary

    def _spread_de(self) -> float:
        """The root mean square distance from the mean, in ΔE00 or steps, axis by axis."""
        mean, mean_square = self._labs / self.count
        deviations = np.diag(np.sqrt(np.maximum(mean_square - mean**2, 0)))
        return round(float(np.linalg.norm(self.pipeline.distances(mean, mean + deviations))), 4)


def _badness(quality: Quality) -> tuple[int, float]:
    return SEVERITY[quality["verdict"]], quality["delta_e"] or 0.0
