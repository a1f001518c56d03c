"""Illuminants, and the conditions (illuminant and observer) under which color is computed."""

import re
import statistics
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ._errors import ColorimetryError
from ._grid import FloatArray
from ._resampling import checked_wavelengths, require_color_range
from ._spline import interpolate
from ._tables import CIE_NM, matching_functions, read_only, table

_ALIASES = {"CWF": "F2", "TL84": "F11", "TL83": "F12", "U30": "F12"}
_CHOICES = (
    "A, B, C, E, D50, D55, D65, D75, ID50, ID65, any daylight from D4000K to D25000K, F1 to F12, "
    "FL3.1 to FL3.15, HP1 to HP5, LED-B1 to LED-B5, LED-BH1, LED-RGB1, LED-V1, LED-V2"
)
_DAYLIGHT = re.compile(r"D(?:(\d{2,3})|(\d{4,5}(?:\.\d+)?)K?)")
# D50 and its kin were named before Planck's second constant was revised.
_NOMINAL_TO_KELVIN = 100 * 1.4388 / 1.4380


class Illuminant:
    """A relative spectral power distribution. Beyond its ends, the end values are held."""

    __slots__ = ("_at_1_nm", "_hash", "_key", "name", "power", "wavelengths_nm")

    def __init__(self, name: str, wavelengths_nm: ArrayLike, power: ArrayLike) -> None:
        if not name or name != name.strip() or "/" in name:
            raise ColorimetryError(f"{name!r} cannot name an illuminant: use a word without '/'")
        self.name = name
        self.wavelengths_nm = read_only(checked_wavelengths(wavelengths_nm).copy())
        self.power = read_only(np.array(power, dtype=np.float64))
        if self.power.shape != self.wavelengths_nm.shape or not np.isfinite(self.power).all():
            raise ColorimetryError(f"illuminant {name} needs one finite power per wavelength")
        require_color_range(self.wavelengths_nm, f"illuminant {name}")
        self._at_1_nm = self._resampled()
        if not (self._at_1_nm @ matching_functions(2) > 0).all():
            raise ColorimetryError(f"illuminant {name} has no power in part of the visible range")
        self._key = name, self.wavelengths_nm.tobytes(), self.power.tobytes()
        self._hash = hash(self._key)

    def at_1_nm(self) -> FloatArray:
        """The power from 360 to 830 nm by 1."""
        return self._at_1_nm.copy()

    def _resampled(self) -> FloatArray:
        nm = self.wavelengths_nm
        # NumPy's median would import its masked arrays, which slows every start.
        if statistics.median(np.diff(nm).tolist()) >= 1:
            return interpolate(nm, self.power, CIE_NM)
        # Sampling finer data would miss or exaggerate emission lines: share out their energy.
        inside = (nm >= CIE_NM[0] - 1) & (nm <= CIE_NM[-1] + 1)
        fine_nm = np.union1d(nm[inside], np.arange(CIE_NM[0] - 1, CIE_NM[-1] + 1.01, 0.25))
        energy = np.interp(fine_nm, nm, self.power) * np.gradient(fine_nm)
        cell, after = np.divmod(fine_nm - (CIE_NM[0] - 1), 1)
        size = CIE_NM.size + 3
        shared = np.bincount(cell.astype(np.intp), energy * (1 - after), size)
        shared += np.bincount(cell.astype(np.intp) + 1, energy * after, size)
        return np.asarray(shared[1:-2], dtype=np.float64)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Illuminant) and self._key == other._key

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type[Self], tuple[str, FloatArray, FloatArray]]:
        # The kept hash is only good in the process that made it.
        return type(self), (self.name, self.wavelengths_nm, self.power)

    def __repr__(self) -> str:
        return f"<Illuminant {self.name}>"


def _daylight_kelvin(name: str) -> float | None:
    """None for another name, and outside the temperatures for which daylight is defined."""
    if (match := _DAYLIGHT.fullmatch(name)) is None:
        return None
    kelvin = int(match[1]) * _NOMINAL_TO_KELVIN if match[1] else float(match[2])
    return kelvin if 4000 <= kelvin <= 250 * _NOMINAL_TO_KELVIN else None


def _daylight(kelvin: float, parts: Mapping[str, FloatArray]) -> FloatArray:
    """CIE daylight (CIE 015), from a table of its three components."""
    cool = (-2.0064e9, 1.9018e6, 0.24748e3, 0.237040)
    warm = (-4.6070e9, 2.9678e6, 0.09911e3, 0.244063)
    x = float(np.polyval(warm if kelvin <= 7000 else cool, 1 / kelvin))
    y = -3.000 * x**2 + 2.870 * x - 0.275
    divisor = 0.0241 + 0.2562 * x - 0.7341 * y
    m1 = round((-1.3515 - 1.7703 * x + 5.9114 * y) / divisor, 3)
    m2 = round((0.0300 - 31.4424 * x + 30.0717 * y) / divisor, 3)
    return parts["S0"] + m1 * parts["S1"] + m2 * parts["S2"]


def _tungsten(nm: FloatArray) -> FloatArray:
    planck = np.expm1(1.435e7 / (2848 * 560)) / np.expm1(1.435e7 / (2848 * nm))
    return np.asarray(100 * (560 / nm) ** 5 * planck, dtype=np.float64)


@lru_cache(maxsize=64)
def _built_in(name: str) -> Illuminant | None:
    tabulated = table("illuminants")
    if name == "A":
        return Illuminant(name, CIE_NM, _tungsten(CIE_NM))
    if name == "E":
        return Illuminant(name, CIE_NM, np.full(CIE_NM.size, 100.0))
    if name == "D65":
        # Its standard defines the 1 nm values by straight lines. The others' published white
        # points are those of their 5 nm tables, which a spline keeps and straight lines do not.
        return Illuminant(name, CIE_NM, np.interp(CIE_NM, tabulated["nm"], tabulated[name]))
    if name in tabulated:
        return Illuminant(name, tabulated["nm"], tabulated[name])
    if kelvin := _daylight_kelvin(name):
        parts, is_nominal = table("daylight"), len(name) <= len("D250")
        label = name if is_nominal else f"D{kelvin:g}K"
        return Illuminant(label, parts["nm"], _daylight(kelvin, parts))
    return None


@lru_cache(maxsize=64)
def _supplementary(name: str) -> Illuminant | None:
    """One of the user's own may take such a name: stored recipes and standards may do so."""
    name, tabulated = re.sub(r"^F(?=3\.)", "FL", name), table("supplementary_illuminants")
    return Illuminant(name, tabulated["nm"], tabulated[name]) if name in tabulated else None


def power_from_300_nm(illuminant: Illuminant) -> tuple[FloatArray, FloatArray]:
    """Wavelengths from 300 to 830 nm by 1, and the power there. UV that is not stated is zero."""
    name, nm, known = illuminant.name, np.arange(300.0, CIE_NM[0]), table("ultraviolet")
    is_ours = illuminant == (_built_in(name) or _supplementary(name))
    if is_ours and name in ("A", "E"):
        uv = _tungsten(nm) if name == "A" else np.full(nm.size, 100.0)
    elif is_ours and name in known:
        uv = np.interp(nm, known["nm"], known[name])
    elif is_ours and (kelvin := _daylight_kelvin(name)):
        uv = np.interp(nm, known["nm"], _daylight(kelvin, known))
    else:
        uv = np.interp(nm, illuminant.wavelengths_nm, illuminant.power)
    nm, power = np.append(nm, CIE_NM), np.append(uv, illuminant.at_1_nm())
    return nm, power if is_ours else np.where(nm < illuminant.wavelengths_nm[0], 0.0, power)


def find_illuminant(name: str, own: Mapping[str, Illuminant] | None = None) -> Illuminant:
    """A built-in illuminant or one of `own`, by name in any letter case."""
    own = own or {}
    spelled = re.sub(r"^LED[ _]?(?=\w)", "LED-", re.sub(r"^FL?0?(?=\d)", "F", name.upper()))
    mine = own.get(name) or next((own[key] for key in own if key.upper() == name.upper()), None)
    if mine is not None:
        if _built_in(spelled) is not None:
            # Results are labelled by name alone, so they would pass for the CIE's.
            raise ColorimetryError(f"{name} is a built-in illuminant: give yours another name")
        return mine
    found = _built_in(_ALIASES.get(spelled, spelled)) or _supplementary(spelled)
    if found is None:
        choices = ", ".join([_CHOICES, *own])
        raise ColorimetryError(f"unknown illuminant {name!r}; choose from {choices}")
    return found


@dataclass(frozen=True, slots=True)
class Condition:
    """An illuminant and a CIE standard observer (2 or 10 degrees), written `D65/10`."""

    illuminant: Illuminant
    observer: int

    def __post_init__(self) -> None:
        if self.observer not in (2, 10):
            raise ColorimetryError(f"unknown observer {self.observer!r}; choose 2 or 10")

    @classmethod
    def parse(cls, text: str, illuminants: Mapping[str, Illuminant] | None = None) -> Self:
        """The condition named by `text`. `illuminants` adds the user's own."""
        match = re.fullmatch(r"([^/]+)/\s*(\d{1,3})\s*(?:°|deg)?", text.strip())
        if match is None:
            raise ColorimetryError(
                f"{text!r} is not a condition; expected ILLUMINANT/OBSERVER, such as D65/10 or A/2"
            )
        return cls(find_illuminant(match[1].strip(), illuminants), int(match[2]))

    def __str__(self) -> str:
        return f"{self.illuminant.name}/{self.observer}"
