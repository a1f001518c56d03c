"""Raw readings to judged color, in batches. It is pure, so a measurement can be made again."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrod.core.codes import Flag, doubts_among
from spectrod.core.digest import digest
from spectrod.core.measurement import CalibrationIds, Head, Quality
from spectrod_calibration import CalibrationError, Channels, Hitch, Profile, Referencing, Subject
from spectrod_colorimetry import (
    Colors,
    FloatArray,
    Grid,
    adjust_uv,
    delta_e_2000,
    regularize,
    resample,
)

from .correction import Corrected, Correction
from .doubts import add_doubts, overrule
from .pixels import Pixels
from .profiles import profile_of
from .quality.judge import Judge
from .quality.optics import Optics
from .quality.target import check_sphere_mode
from .recipe import Recipe
from .results import Results, column
from .settings import check_stearns

# Wider than any fluorescent sample; far narrower than percent mistaken for a fraction.
_PLAUSIBLE = (-0.5, 4.0)
_VISIBLE_NM = (400, 700)
NEEDS_PROFILE = "a few-channel sensor gives a color only through a profile that was fitted for it"


class Run(NamedTuple):
    results: Results
    colors: Colors
    implausible: NDArray[np.bool_]
    """Rows that are no reflectance at all. Their results must not be used."""


class Pipeline:
    """Building one takes milliseconds and raises `ValueError` where the parts do not fit."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.recipe_json = recipe.model_dump_json()
        self.id = f"recipe-{digest(self.recipe_json)}"
        source = recipe.source
        self.subject = Subject(source.serial, source.geometry, source.specular)
        self._wavelengths_nm = np.array(recipe.wavelengths_nm)
        self.channels = Channels(self._wavelengths_nm) if recipe.few_channels else None
        self._referencing = self._make_referencing() if recipe.unit == "counts" else None
        self.grid, self.uncorrected_bandwidth_nm = self._native_grid()
        tile = recipe.white_tile
        self._tile = resample(tile.wavelengths_nm, tile.values, self.grid) if tile else 1.0
        self._sphere = recipe.sphere.sphere() if recipe.sphere else None
        self._profile = profile_of(recipe.profile) if recipe.profile else None
        self._hitch = Hitch.from_json(recipe.hitch) if recipe.hitch else None

        self.bandwidth_nm = self.uncorrected_bandwidth_nm
        if self._profile:
            self._check_channels(self._profile)
            self._profile.check(self.grid, self.subject, stearns=recipe.stearns)
            self.bandwidth_nm = self._profile.output_bandwidth_nm(self.bandwidth_nm)
        if recipe.stearns:
            if recipe.rules >= 2:
                check_stearns(self.grid.step_nm, self.bandwidth_nm)
            self.bandwidth_nm = 0.0
        self.colorimeter = recipe.color.colorimeter(self.grid, self.bandwidth_nm)
        self.judge = self._make_judge() if recipe.standards else None
        # A hitch ties these optics to the standard's, so it settles a difference between them.
        optics = Optics.of(source.settings if recipe.rules >= 2 and not recipe.hitch else {})
        self._unlike_optics = {
            standard.name: unlike
            for standard in recipe.standards
            if (unlike := standard.optics.differences(optics))
        }
        self._shades = None
        if recipe.shade and self.judge:
            from .shade import Shades

            self._shades = Shades(recipe.shade, recipe.standards, self.colorimeter, recipe.color)
        self._correction = Correction(recipe, self._profile, self._hitch)

        nm = self.grid.wavelengths_nm
        self._visible = slice(*np.searchsorted(nm, _VISIBLE_NM, side="left").tolist())
        self._spectrum = {
            "start_nm": _plain(self.grid.start_nm),
            "step_nm": _plain(self.grid.step_nm),
            "bandwidth_nm": _plain(round(self.bandwidth_nm, 4)),
        }
        if self.channels:
            self._spectrum["estimated"] = True
        self.calibration: CalibrationIds = {
            "dark": recipe.dark.id if recipe.dark else None,
            "white": recipe.white.id if recipe.white else None,
            "profile": self._profile.id if self._profile else None,
            "hitch": self._hitch.id if self._hitch else None,
        }
        if recipe.uv:
            self.calibration["uv"] = recipe.uv.id
        self._shared = {
            "calibration": self.calibration,
            "method": recipe.color.method,
            "source": source.fields(),
        }

    def _make_referencing(self) -> Referencing:
        recipe, tile = self.recipe, self.recipe.white_tile
        if not (recipe.dark and recipe.white):
            raise ValueError("raw counts need a dark and a white calibration")
        return Referencing(
            self._wavelengths_nm,
            np.array(recipe.dark.counts),
            np.array(recipe.white.counts),
            tile=(np.array(tile.wavelengths_nm), np.array(tile.values)) if tile else None,
            linearity=recipe.linearity,
            full_scale=recipe.full_scale,
            bin_nm=recipe.bin_nm,
            bandwidth_nm=recipe.bandwidth_nm,
            channels=self.channels,
        )

    def _check_channels(self, profile: Profile) -> None:
        own, theirs = (
            f"the channels {', '.join(f'{nm:g}' for nm in c.wavelengths_nm)} nm"
            if c
            else "a spectrum"
            for c in (self.channels, profile.channels)
        )
        if own != theirs:
            raise CalibrationError(
                "wrong_grid",
                f"The profile is for {theirs}, and the instrument gives "
                f"{own}. Fit a profile for this instrument.",
            )

    def _native_grid(self) -> tuple[Grid, float]:
        if self._referencing:
            return self._referencing.grid, self._referencing.bandwidth_nm
        if self.channels:
            return self.channels.grid, 0.0
        flat = np.ones((1, len(self._wavelengths_nm)))
        grid, _, bandwidth_nm = regularize(self._wavelengths_nm, flat, self.recipe.bandwidth_nm)
        self._is_even = Grid.from_wavelengths(self._wavelengths_nm) == grid
        return grid, bandwidth_nm

    def _make_judge(self) -> Judge:
        for standard in self.recipe.standards if self.recipe.rules >= 2 else ():
            check_sphere_mode(standard, self.subject.geometry, self.subject.specular)
        return Judge(
            self.recipe.standards,
            self.colorimeter,
            illuminants=self.recipe.color.own_illuminants,
            geometry=self.subject.geometry,
            specular=self.recipe.source.specular,
            guard_band=self.recipe.guard_band,
        )

    @cached_property
    def pixels(self) -> Pixels:
        dark, white = self.recipe.dark, self.recipe.white
        if not (self._referencing and dark and white):
            return Pixels.of(self._wavelengths_nm)
        sound = self._referencing.sound_pixels
        return Pixels.of(self._wavelengths_nm, sound, np.array(dark.counts), np.array(white.counts))

    def saturated(self, raw: FloatArray) -> list[bool]:
        if self._referencing is None:
            return [False] * len(raw)
        flags: list[bool] = self._referencing.saturated(raw).tolist()
        return flags

    def uncorrected(self, raw: FloatArray) -> FloatArray:
        """Reflectance on `grid`, as it is before a profile: what a profile is fitted on."""
        if uv := self.recipe.uv:
            full, cut = np.hsplit(raw, 2)
            raw = adjust_uv(self._wavelengths_nm, full, cut, uv.weight, uv.cut_nm)
        if self._referencing:
            values = self._referencing.reflectance(raw)
        elif self.channels:
            values = self.channels.spread(raw)
        elif self._is_even:
            values = raw
        else:
            values = regularize(self._wavelengths_nm, raw, self.recipe.bandwidth_nm)[1]
        return self._sphere.correct(values, self._tile) if self._sphere else values

    def corrected(self, values: FloatArray) -> FloatArray:
        return self._correction.apply(values).values

    def lab(self, corrected: FloatArray) -> FloatArray:
        """Under the first condition."""
        return self.colorimeter.measure(corrected).lab[self.colorimeter.conditions[0]]

    def require_surface(self, what: str) -> None:
        """Raises for an instrument of lamps, which cannot do `what`."""

    def white_values(self) -> FloatArray | None:
        """What `uncorrected` gives for the white, where the host took it."""
        white = self.recipe.white
        return self.uncorrected(np.array([white.counts]))[0] if white and white.counts else None

    def coordinates(self, results: Results) -> FloatArray:
        """Three for each, between which `distances` measures."""
        return np.asarray(next(iter(results.fields["color"].values()))["lab"])

    def distances(self, mean: FloatArray, others: FloatArray) -> FloatArray:
        return delta_e_2000(mean, others)

    def implausible(self, values: FloatArray) -> NDArray[np.bool_]:
        visible = values[:, self._visible]
        good = ((visible >= _PLAUSIBLE[0]) & (visible <= _PLAUSIBLE[1])).all(axis=1)
        return np.asarray(~(good & (np.abs(values) < 1e6).all(axis=1)))

    def run(self, raw: FloatArray, heads: Sequence[Head], values: FloatArray | None = None) -> Run:
        """`values` are `uncorrected(raw)`, where the caller has them already."""
        if self.channels and not self._profile:
            raise CalibrationError("needs_calibration", NEEDS_PROFILE)
        with np.errstate(all="ignore"):
            values = self.uncorrected(raw) if values is None else values
            implausible = self.implausible(values)
            if implausible.any():
                values = np.where(implausible[:, None], 0.0, values)
            corrected = self._correction.apply(values)
            colors = self.colorimeter.measure(corrected.values)
        heads = corrected.flagged(heads)
        qualities = self._judged(colors, corrected, heads) if self.judge else [None] * len(raw)
        fields = {
            "spectrum": {**self._spectrum, "values": colors.values.round(6)},
            **colors.columns(),
            "quality": column(qualities),
            "uncertainty": corrected.uncertainty,
            **self._shared,
        }
        return Run(Results(heads, fields), colors, implausible)

    def _judged(self, colors: Colors, corrected: Corrected, heads: Sequence[Head]) -> list[Quality]:
        assert self.judge
        qualities = self.judge.judge(colors, corrected.uncertainty)
        for at in corrected.outside:
            self._doubt_outside_profile(qualities[at], corrected.uncertainty_of(at))
        applies_doubts = self.recipe.rules >= 2
        for quality in () if applies_doubts else qualities:
            del quality["doubts"]
        for quality in qualities if self._unlike_optics else ():
            add_doubts(quality, self._unlike_optics.get(quality["standard"], ()))
        for head, quality in zip(heads, qualities, strict=True):
            if head["flags"] or "window" in head:
                if applies_doubts:
                    add_doubts(quality, doubts_among(head["flags"]))
                overrule(quality, head)
        if self._shades:
            self._shades.number(qualities)
        return qualities

    def _doubt_outside_profile(self, quality: Quality, uncertainty: float | None) -> None:
        """Only where the verdict could be wrong, and nothing ties this product to the lab."""
        assert self.judge
        name, recipe = quality["standard"], self.recipe
        if recipe.rules < 2 or recipe.hitch or name in recipe.checked_standards:
            return
        if uncertainty is not None and uncertainty > self.judge.fail_limits_de00[name]:
            add_doubts(quality, [Flag.OUTSIDE_PROFILE])


def _plain(number: float) -> float:
    """380, not 380.0."""
    return int(number) if number == int(number) else number
