"""Everything that turns a raw reading into a measurement. Each measurement names its recipe."""

from collections.abc import Sequence
from typing import Literal, Self, cast

import numpy as np
from numpy.typing import NDArray

from spectrod.core.clock import Stamp
from spectrod.core.fields import Model, Sample
from spectrod.core.measurement import Mode, SourceFields
from spectrod_colorimetry import FloatArray
from spectrod_drivers import CalibrationStep, Frame, Identity

from .quality.standard import Standard
from .settings import ColorSettings, SphereSettings
from .shade_settings import ShadeSettings


def pack_raw(raw: FloatArray) -> list[bytes]:
    """Each row's bytes. Counts fit single precision exactly, which halves the store."""
    packed: NDArray[np.floating] = raw.astype("<f8", copy=False)
    if raw.size and float(raw.item(raw.size // 2)).is_integer():
        with np.errstate(over="ignore"):
            narrow = raw.astype("<f4")
        packed = narrow if (narrow == raw).all() else packed
    return [row.tobytes() for row in packed]


def unpack_raw(data: bytes, pixels: int) -> FloatArray:
    return np.frombuffer(data, f"<f{len(data) // pixels}").astype(np.float64)


class Source(Model):
    """The instrument and its settings, as each measurement states them."""

    model: str
    serial: str | None
    geometry: str | None
    specular: Literal["SCI", "SCE"] | None
    settings: dict[str, bool | int | float | str]

    @classmethod
    def of(cls, identity: Identity, geometry: str | None) -> Self:
        return cls(
            model=identity.model,
            serial=identity.serial,
            geometry=identity.geometry or geometry,
            specular=identity.specular,
            settings=dict(identity.settings),
        )

    def fields(self) -> SourceFields:
        return cast(SourceFields, self.model_dump())


class Reference(Model):
    """One dark or white calibration."""

    id: str
    step: CalibrationStep
    taken: Stamp
    source: Source
    fingerprint: str
    """Of all that it depends on: it is void under any other."""
    temperature_c: float | None = None
    counts: tuple[float, ...] | None = None
    """None where the instrument calibrated itself."""
    overridden: str | None = None
    """How a white that was taken with `force` differed from the one before."""
    lamp_dark: tuple[float, ...] | None = None
    """For an instrument of lamps: the dark at the reference lamp's integration time."""


class UvAdjustment(Model):
    """Under it, a raw reading is the values with UV, followed by those without."""

    cut_nm: float
    id: str | None = None
    """None before the first UV calibration, when only tiles are read."""
    weight: float = 1.0


RULES = 2
"""What a new recipe is judged under. Raise it for any change that would alter a stored result.

1. Only saturation and a window's worst reading overrule a verdict.
2. A doubt turns a pass into a warning, and more setups are refused.
"""


class Recipe(Model):
    rules: int = 1
    mode: Mode = "reflectance"
    source: Source
    wavelengths_nm: tuple[float, ...]
    unit: Literal["reflectance", "counts"]
    few_channels: bool = False
    linearity: tuple[float, ...]
    full_scale: float | None
    dark: Reference | None
    white: Reference | None
    white_tile: Sample | None
    reference_lamp: Sample | None = None
    power_unit: str | None = None
    bandwidth_nm: float
    bin_nm: float
    sphere: SphereSettings | None
    uv: UvAdjustment | None = None
    stearns: bool = False
    profile: str | None = None
    """As JSON, like `hitch`."""
    hitch: str | None = None
    repeatability_mcdm: float | None = None
    color: ColorSettings
    standards: tuple[Standard, ...] = ()
    checked_standards: tuple[str, ...] = ()
    """The names of standards whose product a lab check covers: `outside_profile` is no doubt."""
    guard_band: bool = False
    shade: ShadeSettings | None = None

    def raw_of(self, frames: Sequence[Frame]) -> FloatArray:
        """A row for each. One that lacks its reading without UV stays as it was read."""
        raw = np.array([frame.values for frame in frames])
        if self.uv is None:
            return raw
        return np.hstack([raw, [f.values if f.uv_cut is None else f.uv_cut for f in frames]])

    def unpack(self, data: bytes) -> FloatArray:
        return unpack_raw(data, len(self.wavelengths_nm) * (2 if self.uv else 1))
