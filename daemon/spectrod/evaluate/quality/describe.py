"""A standard and its tolerance, ready to draw."""

import json
import statistics
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, get_args

import numpy as np

from spectrod_colorimetry import Colorimeter, Condition, Formula, lab_to_hex

from .base import rounded
from .region import Region
from .standard import Standard
from .target import Illuminants, Target
from .tolerance import Level, Tolerance

_ANGLES = np.radians(np.arange(0, 360, 3))
_RAYS = np.column_stack([np.zeros_like(_ANGLES), np.cos(_ANGLES), np.sin(_ANGLES)])
# An outline that is open on one side is closed at this many times its median radius.
_OPEN_SIDE = 10


def describe(
    standard: Standard,
    conditions: Sequence[Condition],
    illuminants: Illuminants = None,
    *,
    colorimeter: Colorimeter | None = None,
) -> dict[str, Any]:
    """JSON-ready. `outlines` are [Δa, Δb] polygons at ΔL = 0; None stands for "no limit"."""
    target = Target(standard, conditions, illuminants, colorimeter)
    region = target.region
    shape = _shape(tuple(region.lab), tuple(region.white), standard.tolerance.model_dump_json())
    return {
        "name": standard.name,
        "version": standard.version,
        "condition": str(target.condition),
        "lab": rounded(region.lab),
        "srgb": swatch(target),
        "spectrum": standard.spectrum and standard.spectrum.model_dump(mode="json"),
        "geometry": standard.geometry,
        "specular": standard.specular,
        "aperture": standard.aperture,
        "uv": standard.uv,
        "tolerance": {"formula": standard.tolerance.formula}
        | standard.tolerance.model_dump(mode="json", exclude_defaults=True),
        **json.loads(shape),
    }


def swatch(target: Target) -> str:
    return lab_to_hex(target.region.lab[None], target.region.white)[0]


@lru_cache(maxsize=64)
def _shape(lab: tuple[float, ...], white: tuple[float, ...], tolerance_json: str) -> str:
    """Cached, as JSON that no caller can alter: tracing takes too long for every status."""
    tolerance = Tolerance.model_validate_json(tolerance_json)
    region = Region(np.array(lab), np.array(white), Formula.parse(tolerance.formula), tolerance)
    outlines, limits = {}, {}
    for level in get_args(Level):
        outlines[level] = _outline(region, level)
        limits[level] = {axis: rounded(span[:2]) for axis, span in region.spans(level).items()}
    return json.dumps({"outlines": outlines, "limits": limits})


def _outline(region: Region, level: Level) -> Any:
    radii = region.reach(_RAYS, level)
    closed = radii[np.isfinite(radii)]
    if closed.size == 0:
        return None
    radii = np.minimum(radii, _OPEN_SIDE * max(statistics.median(closed.tolist()), 1.0))
    return rounded(_RAYS[:, 1:] * radii[:, None])
