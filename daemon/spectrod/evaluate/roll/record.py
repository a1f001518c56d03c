"""What is kept of one roll. It is stored in parts, so that a commit writes only what changed."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from spectrod.core.codes import Verdict
from spectrod.core.fields import Json
from spectrod.core.measurement import STEPS, Position, Quality

from ..doubts import is_doubted
from ..lot_stats import is_possible
from .grid import Axis, Cell, Grid
from .stretches import Stretches, fields_of


@dataclass
class Roll:
    grid: Grid = field(default_factory=Grid)
    stretches: Stretches = field(default_factory=Stretches)
    standard: tuple[str, int] | None = None
    """The name and version that judged the latest reading."""
    is_mixed: bool = False
    """Whether its colors cannot be pooled, as those of two products or two conditions."""
    condition: str | None = None
    lamp_axes: str | None = None
    """For lamps, the axes of `delta` that have values. The cells sum those in place of CIELAB."""
    _stored_ended: tuple[int, int] = (0, 0)

    def add(self, quality: Quality, position: Position, lab: Sequence[float] | None) -> None:
        standard, of_lamps = (quality["standard"], quality["version"]), quality["formula"] == STEPS
        if self.standard:
            # A lamp's differences count from its version's target, while CIELAB is absolute.
            other = self.standard != standard if of_lamps else self.standard[0] != standard[0]
            self.is_mixed |= other or self.condition not in (None, quality["condition"])
        self.standard, self.condition = standard, quality["condition"]
        along_m, across_m = position["along_m"], position["across_m"]
        failed, doubted = quality["verdict"] is Verdict.FAIL, is_doubted(quality)
        warned = quality["verdict"] is Verdict.WARN and not doubted
        cell = Cell(1, failed, warned, doubted)
        delta_e = quality["delta_e"] if is_possible(quality) else None
        if of_lamps:
            level, u, v = (quality["delta"][axis] for axis in ("l", "a", "b"))
            lab = [level or 0.0, u or 0.0, v or 0.0]
            self.lamp_axes = "lab" if level is not None else self.lamp_axes or "ab"
        if lab and delta_e is not None:
            cell = Cell(
                1, failed, warned, doubted, 1, lab[0], lab[1], lab[2], across_m or 0, delta_e
            )
        self.grid.add(along_m, across_m, cell)
        if along_m is not None and failed:
            self.stretches.failed(along_m, across_m, delta_e, quality["reason"])
        elif along_m is not None and not doubted:  # a doubted reading shows nothing to be good
            self.stretches.good(along_m, across_m)

    def changes(self) -> dict[str, Any]:
        """The parts that changed since the last call; None for one that is gone."""
        grid, stretches = self.grid, self.stretches
        if not grid.changed:
            return {}
        parts: dict[str, Any] = {
            f"row {row}": [row, [[lane, *_values(cell)] for lane, cell in grid.rows[row].items()]]
            if row in grid.rows
            else None
            for row in grid.changed
        }
        grid.changed.clear()
        ended = len(stretches.ended), sum(each.count for each in stretches.ended)
        if ended != self._stored_ended:
            parts["ended"], self._stored_ended = [*map(fields_of, stretches.ended)], ended
        parts["head"] = {
            "along": asdict(grid.along),
            "across": asdict(grid.across),
            "standard": self.standard,
            "is_mixed": self.is_mixed,
            "condition": self.condition,
            "lamp_axes": self.lamp_axes,
            "stretches": stretches.head(),
        }
        return parts

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> Self:
        head: Json | None = parts.get("head")
        if head is None:
            return cls()
        stored = (part for key, part in parts.items() if key.startswith("row "))
        rows = {row: {lane: Cell(*rest) for lane, *rest in lanes} for row, lanes in stored}
        return cls(
            Grid(Axis(**head["along"]), Axis(**head["across"]), rows),
            Stretches.from_json(head["stretches"], parts.get("ended", [])),
            (head["standard"][0], head["standard"][1]),
            head["is_mixed"],
            head.get("condition"),
            head.get("lamp_axes"),
        )


def _values(cell: Cell) -> list[float]:
    """Stored in the order of the fields: add new ones last."""
    return [getattr(cell, name) for name in Cell.__slots__]
