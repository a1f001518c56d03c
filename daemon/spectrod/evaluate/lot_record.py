"""All that is kept of one instrument's share of a lot. It outlives the measurements.

It is stored in two parts: the head changes with each measurement, and the log only now and then.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import orjson

from spectrod.core.digest import digest
from spectrod.core.fields import Json
from spectrod.core.measurement import Quality

from .lot_plots import Scatter, Step, Trend, outcome
from .lot_stats import LotStats, Tally, is_possible
from .quality.base import QualityError
from .quality.optics import Optics
from .recipe import Recipe

_FORMAT = 1
_MOST_LISTED = 24
_MOST_ORDERS = 200
_LEAST_GAP_MS, _USUAL_GAPS, _LEAST_FOR_A_PACE = 120_000, 10, 10
_PLAIN = ("first_ms", "last_ms", "ended_ms", "orders", "unjudged", "lost", "late", "earlier")
_GAPS = ("heard_ms", "gap_ms", "gaps", "log_gaps")


@dataclass(slots=True)
class Uses:
    """Values in the order of their use, each with its time. Of many, the first and last stay."""

    entries: list[tuple[int, Any]] = field(default_factory=list)
    left_out: int = 0

    def note(self, time_ms: int, value: Any) -> bool:
        """Whether it differs from the one before."""
        if self.entries and self.entries[-1][1] == value:
            return False
        self.entries.append((time_ms, value))
        if len(self.entries) > _MOST_LISTED:
            del self.entries[_MOST_LISTED // 2]
            self.left_out += 1
        return True


def definitions_of(recipe: Recipe) -> dict[str, str]:
    """A short digest of each formula."""
    if not recipe.color.formulas or recipe.mode == "emission":
        return {}
    return {name: digest(text)[:6] for name, text in recipe.color.for_standards.definitions.items()}


def setup_of(recipe: Recipe, ids: Json) -> Json:
    """What a certificate says of a recipe. `ids` are those of its calibrations."""
    source, color = recipe.source, recipe.color
    illuminant = color.illuminants.get(color.conditions[0].rpartition("/")[0])
    parts = recipe.model_dump(
        include={"stearns": True, "sphere": True, "color": {"reference_white"}}
    )
    setup: Json = {
        "source": source.model_dump(exclude={"settings"}) | Optics.of(source.settings).model_dump(),
        "color": {
            "method": color.method,
            "relative": color.reference_white is not None,
            "digest": digest(parts, illuminant),
        },
        "formulas": definitions_of(recipe),
        "uv": recipe.uv and {"id": recipe.uv.id, "weight": recipe.uv.weight},
        "profile": ids["profile"],
        "hitch": ids["hitch"],
        "guard_band": recipe.guard_band,
    }
    for step, reference in (("dark", recipe.dark), ("white", recipe.white)):
        setup[step] = reference and {"id": reference.id, "time_ms": reference.taken.time_ms}
    if recipe.white and recipe.white.overridden:
        setup["forced"] = setup["white"] | {"how": recipe.white.overridden}
    return setup


@dataclass
class LotRecord:
    stats: LotStats = field(default_factory=LotStats)
    first_ms: int | None = None
    last_ms: int | None = None
    ended_ms: int | None = None
    orders: list[str] = field(default_factory=list)
    unjudged: int = 0
    """Measurements with no standard."""
    lost: dict[str, int] = field(default_factory=dict)
    """Readings that gave no measurement although they may be of a part, by reason."""
    late: int = 0
    """Measurements from files that were written in the lot, and read after its end."""
    earlier: int | None = None
    """Where the first release began it: how many that judged. Only `stats` covers those."""
    heard_ms: int | None = None
    """When it was last set, or measured."""
    gap_ms: list[int] | None = None
    """The start and end of the longest time without a measurement while it was set."""
    gaps: int = 0
    log_gaps: float = 0.0
    """The sum of the logarithms of all gaps, in ms."""
    trend: Trend = field(default_factory=Trend)
    scatter: Scatter = field(default_factory=Scatter)
    uses: dict[str, Uses] = field(default_factory=dict)
    """By the keys of `setup_of`; under `resumed`, each end after which the lot was set again."""
    log_changed: bool = False

    @property
    def is_measured(self) -> bool:
        return self.first_ms is not None or self.earlier is not None

    def note(self, time_ms: int, setup: Json) -> None:
        for kind, value in setup.items():
            self.log_changed |= self.uses.setdefault(kind, Uses()).note(time_ms, value)

    def begin(self, time_ms: int) -> None:
        if self.is_measured:
            self.note(time_ms, {"resumed": self.ended_ms or self.last_ms})
        self.ended_ms, self.heard_ms = None, time_ms

    def end(self, time_ms: int) -> None:
        self._end_gap(time_ms)
        self.ended_ms = time_ms

    def _end_gap(self, time_ms: int) -> None:
        since_ms, (start_ms, end_ms) = self.heard_ms, self.gap_ms or (0, 0)
        if since_ms and not self.ended_ms:
            self.gaps += 1
            self.log_gaps += math.log(max(time_ms - since_ms, 1))
            if time_ms - since_ms > end_ms - start_ms:
                self.gap_ms = [since_ms, time_ms]

    def unusual_gap_ms(self) -> list[int] | None:
        """The longest gap, if it is far longer than the usual time between measurements."""
        if not self.gap_ms or self.gaps < _LEAST_FOR_A_PACE:
            return None
        start_ms, end_ms = self.gap_ms
        usual_ms = math.exp(self.log_gaps / self.gaps)  # which a few long gaps hardly raise
        is_unusual = end_ms - start_ms > max(_USUAL_GAPS * usual_ms, _LEAST_GAP_MS)
        return self.gap_ms if is_unusual else None

    def add_order(self, order: str | None) -> None:
        if order and order not in self.orders and len(self.orders) < _MOST_ORDERS:
            self.orders.append(order)

    def add(
        self,
        qualities: Sequence[Quality | None],
        times_ms: Sequence[int],
        recipe: str,
        definitions: Mapping[str, str] | None = None,
    ) -> None:
        first, last = min(times_ms), max(times_ms)
        self._end_gap(first)
        self.heard_ms = last
        self.first_ms = min(first, self.first_ms or first)
        self.last_ms = max(last, self.last_ms or last)
        self.late += len(qualities) if self.ended_ms else 0
        judged = [quality for quality in qualities if quality]
        self.unjudged += len(qualities) - len(judged)
        self.stats.add(judged, recipe, definitions)
        values: list[float | None] = []
        outcomes, points = [], []
        for quality in judged:
            doubts, delta = quality.get("doubts"), quality["delta"]
            outcomes.append(kind := outcome(quality["verdict"], doubts))
            if doubts and not is_possible(quality):
                values.append(None)
                continue
            values.append(quality["delta_e"])
            if (a := delta["a"]) is not None and (b := delta["b"]) is not None:
                points.append((a, b, kind))
        self.log_changed |= self.trend.add(values, outcomes) | self.scatter.add(points)

    def head(self) -> str:
        head = {name: getattr(self, name) for name in (*_PLAIN, *_GAPS)}
        head["tallies"] = [tally.to_json() for tally in self.stats.tallies]
        head["step"] = self.trend.unfinished and tuple(self.trend.unfinished)
        return orjson.dumps({"format": _FORMAT, **head}).decode()

    def log(self) -> Json:
        return {
            "trend": [self.trend.step_n, list(map(tuple, self.trend.steps))],
            "scatter": [self.scatter.cell, self.scatter.points],
            "uses": {kind: [list(uses.entries), uses.left_out] for kind, uses in self.uses.items()},
        }

    @classmethod
    def from_stored(cls, head: str, log: Json | None) -> Self:
        try:
            stored = orjson.loads(head)
            if stored["format"] != _FORMAT:
                raise ValueError(f"their format is {stored['format']}, not {_FORMAT}")
            stats = LotStats(map(Tally.from_json, stored["tallies"]))
            if "earlier" not in stored:
                return cls(stats, earlier=sum(tally.count for tally in stats.tallies))
            names = (*_PLAIN, *_GAPS) if "gaps" in stored else _PLAIN
            record = cls(stats, **{name: stored[name] for name in names})
            record.trend.unfinished = stored["step"] and Step(*stored["step"])
            if log:
                record.trend.step_n, steps = log["trend"]
                record.trend.steps = [Step(*step) for step in steps]
                record.scatter = Scatter(log["scatter"][0], map(tuple, log["scatter"][1]))
                record.uses = {kind: Uses(*uses) for kind, uses in log["uses"].items()}
        except (ValueError, KeyError, TypeError) as error:
            raise QualityError(
                "invalid_lot", f"the lot's statistics cannot be read: {error}"
            ) from error
        return record
