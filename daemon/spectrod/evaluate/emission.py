"""Raw readings of lamps to judged light, in batches: the pipeline of `mode = "emission"`."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from spectrod.core.codes import doubts_among
from spectrod.core.digest import digest
from spectrod.core.measurement import Head, Quality
from spectrod_calibration import LampReferencing
from spectrod_colorimetry import Colors, FloatArray, Grid
from spectrod_colorimetry.light import STEP_UV, LightMeter, band_matrix

from .doubts import add_doubts, overrule
from .pipeline import Pipeline, Run, _plain
from .pixels import ARRAY_PIXELS, Pixels
from .quality.base import QualityError
from .quality.light import LightJudge
from .recipe import Recipe
from .results import Results, column

_VISIBLE_NM = (380.0, 780.0)
# A peak below either is no light: a share of the detector's span, and a multiple of the noise.
_OFF_SHARE, _OFF_NOISES = 0.005, 8.0
_QUARTILE_SIGMAS = 0.78  # the lower quartile of the second differences of normal noise


def lamp_referencing(recipe: Recipe) -> LampReferencing:
    dark, lamp, certificate = recipe.dark, recipe.white, recipe.reference_lamp
    if not (dark and lamp and lamp.lamp_dark and certificate):
        raise ValueError("counts need a dark calibration and a `reference_lamp`")
    sample_ms, lamp_ms = (
        float(each.source.settings.get("integration_ms", 1.0)) for each in (dark, lamp)
    )
    return LampReferencing(
        recipe.wavelengths_nm,
        np.array(dark.counts),
        np.array(lamp.counts),
        lamp.lamp_dark,
        certificate=(np.array(certificate.wavelengths_nm), np.array(certificate.values)),
        time_ratio=sample_ms / lamp_ms,
        linearity=recipe.linearity,
        full_scale=recipe.full_scale,
    )


def peak_and_noise(signal: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Of each row. In coarse bands, a lamp's own fine structure adds to the noise."""
    is_array = signal.shape[1] >= ARRAY_PIXELS
    # No optics light one pixel of an array alone.
    peak = (np.minimum(signal[:, 1:], signal[:, :-1]) if is_array else signal).max(axis=1)
    rough = np.abs(np.diff(signal, 2))
    quartile = rough.shape[1] // 4
    return peak, np.partition(rough, quartile)[:, quartile] / _QUARTILE_SIGMAS


class LightPipeline(Pipeline):
    """It has no colorimeter, profile or hitch: callers that need one ask `require_surface`."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.recipe_json = recipe.model_dump_json()
        self.id = f"recipe-{digest(self.recipe_json)}"
        self.channels = self.judge = None
        if recipe.profile or recipe.few_channels:
            self.require_surface("a profile" if recipe.profile else "a few-channel sensor")
        if recipe.reference_lamp and recipe.unit != "counts":
            raise ValueError("`reference_lamp` needs an instrument that gives raw counts")
        self.referencing = lamp_referencing(recipe) if recipe.unit == "counts" else None
        nm = np.array(recipe.wavelengths_nm)
        self._used = np.flatnonzero((nm >= _VISIBLE_NM[0]) & (nm <= _VISIBLE_NM[1]))
        if self.referencing:
            self._used = self.referencing.sound_pixels
        self.wavelengths_nm = nm = nm[self._used]
        if not nm.size or nm[0] > 420 or nm[-1] < 680:
            raise ValueError("the color of a lamp needs wavelengths from 420 to 680 nm at least")
        unit = None if recipe.power_unit == "relative" else recipe.power_unit
        self._meter = LightMeter(nm, unit)
        level_unit = self._meter.level_unit
        self._judge = LightJudge(recipe.standards, level_unit) if recipe.standards else None

        step_nm, own = recipe.bin_nm, Grid.from_wavelengths(nm)
        step_nm = max(step_nm, math.ceil(np.median(np.diff(nm))))
        first = math.ceil(nm[0] / step_nm - 0.25)
        self.grid = Grid(first * step_nm, step_nm, int(nm[-1] / step_nm + 0.25) - first + 1)
        self.bandwidth_nm = math.hypot(recipe.bandwidth_nm, step_nm)
        if own and own.step_nm >= recipe.bin_nm:
            self.grid, self.bandwidth_nm = own, recipe.bandwidth_nm
        self._bands = band_matrix(nm, self.grid)
        lamp = self.referencing
        self.span = lamp.span if lamp else 0.0
        """Of the detector, in counts; 0 where the instrument gives power."""
        self._full_power = float(np.median(lamp.per_count)) * lamp.span if lamp else 1.0
        self._layout = {
            "start_nm": _plain(self.grid.start_nm),
            "step_nm": _plain(self.grid.step_nm),
            "bandwidth_nm": _plain(round(self.bandwidth_nm, 4)),
            "quantity": "emission",
            "unit": unit,
        }
        self.calibration = {
            "dark": recipe.dark.id if recipe.dark else None,
            "white": recipe.white.id if recipe.white else None,
            "profile": None,
            "hitch": None,
        }
        self._source = recipe.source.fields()

    def require_surface(self, what: str) -> None:
        message = f"{what} is for the color of surfaces, and this instrument measures lamps"
        raise QualityError("unsupported", message)

    @cached_property
    def pixels(self) -> Pixels:
        nm = np.array(self.recipe.wavelengths_nm)
        if not (self.referencing and self.recipe.dark):
            return Pixels.of(nm)
        dark = np.array(self.recipe.dark.counts)
        return Pixels.of(nm, self._used, dark, dark + self.referencing.span)

    def saturated(self, raw: FloatArray) -> list[bool]:
        lamp = self.referencing
        return cast(list[bool], lamp.saturated(raw).tolist()) if lamp else [False] * len(raw)

    def signal(self, raw: FloatArray) -> FloatArray:
        """At `wavelengths_nm`: counts above the dark, or the power that the instrument gave."""
        return self.referencing.signal(raw) if self.referencing else raw[:, self._used]

    def power(self, raw: FloatArray) -> FloatArray:
        return self.referencing.power(raw) if self.referencing else raw[:, self._used]

    def is_off(self, peak: FloatArray, noise: FloatArray) -> NDArray[np.bool_]:
        return peak <= np.maximum(_OFF_SHARE * self.span, _OFF_NOISES * noise)

    def uncorrected(self, raw: FloatArray) -> FloatArray:
        """Power on `grid`, on a scale where about 1 fills the detector."""
        return self.power(raw) @ self._bands / self._full_power

    def white_values(self) -> FloatArray | None:
        lamp = self.referencing
        return lamp.lamp_power @ self._bands / self._full_power if lamp else None

    def implausible(self, values: FloatArray) -> NDArray[np.bool_]:
        return np.asarray(~(np.abs(values) < 1e30).all(axis=1))

    def coordinates(self, results: Results) -> FloatArray:
        lights = results.fields["light"].tolist()
        return np.array([(0.0, each["u_prime"], each["v_prime"]) for each in lights], float)

    def distances(self, mean: FloatArray, others: FloatArray) -> FloatArray:
        return np.asarray(np.linalg.norm(others - mean, axis=-1) / STEP_UV)

    def run(self, raw: FloatArray, heads: Sequence[Head], values: FloatArray | None = None) -> Run:
        with np.errstate(all="ignore"):
            values = self.uncorrected(raw) if values is None else values
            implausible = self.implausible(values)
            # Noise has a chromaticity too, which could be the standard's by chance.
            unlit = implausible | self.is_off(*peak_and_noise(self.signal(raw)))
            lights = self._meter.measure(np.where(unlit[:, None], 0.0, self.power(raw)))
        spectra = np.where(implausible[:, None], 0.0, values) * self._full_power
        decimals = 5 - np.floor(np.log10(np.maximum(np.abs(spectra).max(axis=1), 1e-15)))
        qualities: Sequence[Quality | None] = [None] * len(raw)
        if self._judge:
            qualities = self._judge.judge(lights)
        records = lights.records()
        for head, light, quality in zip(heads, records, qualities, strict=True):
            light["steps"] = quality and quality["delta_e"]
            if not light["level_unit"]:
                light["level"] = None
            if quality:
                add_doubts(quality, doubts_among(head["flags"]))
                overrule(quality, head)
        for spectrum, places in zip(spectra, decimals, strict=True):
            spectrum.round(int(places), out=spectrum)
        fields = {
            "spectrum": {**self._layout, "values": spectra},
            "color": {},
            "light": column(records),
            "srgb": column(lights.srgb()),
            "quality": column(qualities),
            "uncertainty": None,
            "calibration": self.calibration,
            "method": "emission",
            "source": self._source,
        }
        colors = cast(Colors, None)  # only a gate reads them
        return Run(Results(heads, fields), colors, implausible)
