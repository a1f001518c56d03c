"""Values that the config, the commands and the store share."""

import re
import unicodedata
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from spectrod_colorimetry.files import Spectrum

Json = dict[str, Any]


class Model(BaseModel):
    """Frozen, with no unknown keys and no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _true_is_no_number(cls, table: Any) -> Any:
        for key, value in table.items() if isinstance(table, dict) else ():
            field = cls.model_fields.get(key) if isinstance(value, bool) else None
            if field and re.search(r"\b(int|float)\b", str(field.annotation)):
                raise ValueError(f"{key}: expected a number, not {str(value).lower()}")
        return table


def _printable(text: str) -> str:
    for character in text:
        if unicodedata.category(character) in ("Cc", "Cs", "Cn", "Zl", "Zp"):
            raise ValueError(f"expected printable text, but it holds U+{ord(character):04X}")
    return text


def _topic_level(name: str) -> str:
    if set(name) & set("/+#") or name.startswith("$") or name != name.strip() or name in "..":
        raise ValueError(
            f"{name!r} cannot be one level of an MQTT topic: "
            "expected no /, + or #, no leading $ and no blanks around it"
        )
    return name


Label = Annotated[str, Field(min_length=1, max_length=128), AfterValidator(_printable)]
"""A user's text: a standard, a lot, a tile."""

Remark = Annotated[str, Field(max_length=500), AfterValidator(_printable)]
"""A user's sentence or two."""

Name = Annotated[
    str,
    Field(min_length=1, max_length=64),
    AfterValidator(_printable),
    AfterValidator(_topic_level),
]
"""A node or an instrument. It is one level of a topic."""


class Sample(Model):
    """A named spectrum, as a certificate lists it."""

    name: Label
    """The sample's name."""
    wavelengths_nm: tuple[Annotated[float, Field(gt=0, le=1e5)], ...] = Field(min_length=2)
    """The wavelengths, in ascending order."""
    values: tuple[float, ...]
    """Reflectance as a fraction, one for each wavelength."""
    geometry: Label | None = None
    """The geometry that it was measured with, such as `d/8`."""
    specular: Literal["SCI", "SCE"] | None = None
    """Whether the specular reflection was included (SCI) or excluded (SCE)."""
    bandwidth_nm: float | None = Field(None, ge=0, le=100)
    """The width of a bandpass that is still present in the values."""

    @model_validator(mode="after")
    def _is_a_spectrum(self) -> Self:
        if len(self.values) != len(self.wavelengths_nm):
            raise ValueError("expected one value for each wavelength")
        if any(a >= b for a, b in pairwise(self.wavelengths_nm)):
            raise ValueError("expected ascending wavelengths")
        return self

    @classmethod
    def of(cls, spectrum: Spectrum) -> Self:
        return cls(
            name=spectrum.name[:128] or "unnamed",
            wavelengths_nm=tuple(spectrum.wavelengths_nm.tolist()),
            values=tuple(spectrum.values.tolist()),
            geometry=spectrum.geometry,
            specular=spectrum.specular,
            bandwidth_nm=spectrum.bandwidth_nm,
        )

    def spectrum(self) -> Spectrum:
        return Spectrum(
            name=self.name,
            wavelengths_nm=np.array(self.wavelengths_nm),
            values=np.array(self.values),
            geometry=self.geometry,
            specular=self.specular,
            bandwidth_nm=self.bandwidth_nm,
        )
