"""A fitted correction: applying it, storing it, and refusing it where it does not belong."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrod_colorimetry import FloatArray, Geometry, Grid
from spectrod_colorimetry.files import Spectrum

from . import _stored
from ._brightener import Brightener
from ._channels import ChannelMatrix, Channels
from ._errors import CalibrationError
from ._residual import Residual, with_roots
from ._terms import TERMS, Terms
from ._training import Training
from ._uncertainty import uncertainty

_LARGEST_FILE = 4_000_000
_BLOCK_VALUES = 25_600  # readings times pairs, whose temporaries stay in the processor's cache


@dataclass(frozen=True)
class Subject:
    """The instrument that a profile is for. None is unknown, and matches anything."""

    serial: str | None = None
    geometry: str | None = None
    specular: str | None = None


class Assessment(NamedTuple):
    """Corrected readings, and how far each can be trusted."""

    values: FloatArray
    uncertainty: FloatArray | None
    """The ΔE00 from the reference that 95 % of such readings stay within. None is not known."""
    outside: NDArray[np.bool_]
    """Whether each is unlike all that the profile was fitted on."""


def _same_geometry(one: str, other: str) -> bool:
    return not Geometry(one).unlike(Geometry(other))


@dataclass(frozen=True, eq=False)
class Profile:
    """An immutable correction for one instrument on one grid."""

    model: str
    grid: Grid
    coefficients: Mapping[str, FloatArray]
    subject: Subject = field(default_factory=Subject)
    created: str = field(default_factory=_stored.now)
    reference_bandwidth_nm: float = 0.0
    left_out_delta_e: float | None = None
    uncorrected_delta_e: float | None = None
    tiles: tuple[str, ...] = ()
    diagnosis: tuple[str, ...] = ()
    _training: Training | None = field(default=None, repr=False)
    _residual: Residual | None = field(default=None, repr=False)
    _brightener: Brightener | None = field(default=None, repr=False)
    _channels: ChannelMatrix | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if unknown := set(self.coefficients) - set(TERMS):
            raise ValueError(f"unknown terms {sorted(unknown)}")
        for figure in (self.reference_bandwidth_nm, self.left_out_delta_e):
            if figure is not None and not 0 <= figure < math.inf:
                raise ValueError(f"{figure} is not a possible bandwidth or color difference")
        frozen = {
            term: _stored.per_band(self.coefficients[term], self.grid)
            for term in TERMS
            if term in self.coefficients
        }
        object.__setattr__(self, "coefficients", MappingProxyType(frozen))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and self.id == other.id

    def __hash__(self) -> int:
        return hash(self.id)

    def __reduce__(self) -> tuple[Any, ...]:
        return Profile.from_json, (self.to_json(),)

    @cached_property
    def id(self) -> str:
        return _stored.content_id(self._content())

    @cached_property
    def _terms(self) -> Terms:
        return Terms(self.grid)

    @property
    def format(self) -> int:
        """Of its file. Format 1 has one uncertainty for all readings, and flags none."""
        return 2 if self._training or self._brightener else 1

    @property
    def corrects_bandpass(self) -> bool:
        return "bandwidth" in self.coefficients or self._channels is not None

    @property
    def channels(self) -> Channels | None:
        """For a few-channel sensor's profile, which is applied to the curve through them."""
        return self._channels.channels if self._channels else None

    def apply(self, values: ArrayLike) -> FloatArray:
        """Corrected spectra, on the same grid."""
        spectra = _stored.on_grid(values, self.grid, "profile")
        if self._residual and self._residual.corrects:
            return self.assess(spectra).values
        return self._regressed(spectra)

    def assess(self, values: ArrayLike, *, hitched_at: ArrayLike | None = None) -> Assessment:
        """What `apply` gives, with each reading's uncertainty and whether it is outside.

        `hitched_at` is the uncorrected reading on which a hitch was made. The uncertainty is then
        that after the hitch, which the caller applies.
        """
        spectra = _stored.on_grid(values, self.grid, "profile")
        rows, shape = spectra.reshape(-1, self.grid.count), spectra.shape[:-1]
        anchor = None if hitched_at is None else _stored.on_grid(hitched_at, self.grid, "hitch")
        pairs = len(self._training.names) if self._training else 0
        block = max(_BLOCK_VALUES // max(pairs, self.grid.count, 50), 128)
        if len(rows) <= block:
            corrected, stated, outside = self._assess(rows, anchor)
        else:
            blocks = [self._assess(rows[i : i + block], anchor) for i in range(0, len(rows), block)]
            corrected = np.concatenate([block.values for block in blocks])
            outside = np.concatenate([block.outside for block in blocks])
            known = [block.uncertainty for block in blocks if block.uncertainty is not None]
            stated = np.concatenate(known) if known else None
        stated = None if stated is None else stated.reshape(shape)
        return Assessment(corrected.reshape(spectra.shape), stated, outside.reshape(shape))

    def _assess(self, rows: FloatArray, anchor: FloatArray | None) -> Assessment:
        training, residual, count = self._training, self._residual, len(rows)
        if residual and anchor is not None:
            rows = np.vstack([rows, anchor])
        corrected = self._regressed(rows)
        if training:
            roots = training.roots(rows)
            distances = training.distances(roots)
            outside = training.outside(roots, distances)
        else:
            outside = self._brightener.outside(rows) if self._brightener else np.zeros(count, bool)
        if not residual:
            stated = uncertainty(None, self)
            return Assessment(
                corrected, None if stated is None else np.full(count, stated), outside
            )
        estimate = residual.estimate(roots, distances, corrected)
        if residual.corrects:
            corrected = with_roots(residual.training, corrected, estimate.roots)
        if anchor is not None:
            estimate = residual.hitched(estimate, roots)
        return Assessment(
            corrected[:count], residual.uncertainty(estimate)[:count], outside[:count]
        )

    def training_pairs(self) -> tuple[list[Spectrum], list[Spectrum]]:
        """(reference, measured), as `fit_profile` takes them. A file of format 1 has none."""
        return self._training.spectra() if self._training else ([], [])

    def _regressed(self, spectra: FloatArray) -> FloatArray:
        if self._channels:
            return self._channels.apply(spectra)
        corrected = self._brightener.apply(spectra) if self._brightener else spectra.copy()
        for term, coefficient in self.coefficients.items():
            corrected += coefficient * self._terms.value(term, spectra)
        return corrected

    def output_bandwidth_nm(self, input_bandwidth_nm: float) -> float:
        """The bandpass left in corrected spectra, which is what the weights must be told."""
        return self.reference_bandwidth_nm if self.corrects_bandpass else input_bandwidth_nm

    def check(self, grid: Grid, subject: Subject, *, stearns: bool = False) -> None:
        """Refuse another instrument or grid, and a second correction of the bandpass."""
        remedy = "Fit a profile for this instrument as it is set up now."
        if grid.count != self.grid.count or not np.allclose(
            grid.wavelengths_nm, self.grid.wavelengths_nm, rtol=0, atol=1e-3
        ):
            raise CalibrationError(
                "wrong_grid", f"The profile is for the grid {self.grid}, not {grid}. {remedy}"
            )
        for code, what, mine, theirs, same in (
            ("wrong_serial", "serial number", self.subject.serial, subject.serial, _same_text),
            ("wrong_geometry", "geometry", self.subject.geometry, subject.geometry, _same_geometry),
            (
                "wrong_specular",
                "specular mode",
                self.subject.specular,
                subject.specular,
                _same_text,
            ),
        ):
            if mine and theirs and not same(mine, theirs):
                raise CalibrationError(
                    code, f"The profile is for {what} {mine}, not {theirs}. {remedy}"
                )
        if self.corrects_bandpass and stearns:
            raise CalibrationError(
                "bandpass_twice",
                "The profile already corrects the bandpass, and the Stearns correction would "
                "correct it twice. Turn Stearns off.",
            )

    def _content(self) -> dict[str, Any]:
        # Format 2's keys are left out where they are empty, so that format 1 keeps its ids.
        additions: dict[str, Training | Residual | Brightener | ChannelMatrix | None] = {
            "training": self._training,
            "residual": self._residual,
            "brightener": self._brightener,
            "channels": self._channels,
        }
        return {
            "model": self.model,
            "created": self.created,
            "subject": asdict(self.subject),
            "grid": _stored.grid_fields(self.grid),
            "reference_bandwidth_nm": float(self.reference_bandwidth_nm),
            "left_out_delta_e": self.left_out_delta_e,
            "uncorrected_delta_e": self.uncorrected_delta_e,
            "tiles": list(self.tiles),
            "diagnosis": list(self.diagnosis),
            "coefficients": {
                term: float(values[0]) if np.ptp(values) == 0 else values.tolist()
                for term, values in self.coefficients.items()
            },
            **{key: part.fields() for key, part in additions.items() if part},
        }

    def to_json(self) -> str:
        return _stored.dump("profile", self._content(), self.format)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        with _stored.parsing("profile", text) as fields:
            left_out, uncorrected = fields["left_out_delta_e"], fields["uncorrected_delta_e"]
            grid = _stored.read_grid(fields["grid"])
            training = residual = brightener = None
            if "training" in fields:
                training = Training.read(fields["training"], grid)
                if "residual" in fields:
                    residual = Residual.read(fields["residual"], training)
            if "brightener" in fields:
                brightener = Brightener.read(fields["brightener"], grid)
            profile = cls(
                model=str(fields["model"]),
                grid=grid,
                coefficients=fields["coefficients"],
                subject=Subject(**fields["subject"]),
                created=str(fields["created"]),
                reference_bandwidth_nm=float(fields["reference_bandwidth_nm"]),
                left_out_delta_e=None if left_out is None else float(left_out),
                uncorrected_delta_e=None if uncorrected is None else float(uncorrected),
                tiles=tuple(fields["tiles"]),
                diagnosis=tuple(fields["diagnosis"]),
                _training=training,
                _residual=residual,
                _brightener=brightener,
                _channels=ChannelMatrix.read(fields["channels"], grid)
                if "channels" in fields
                else None,
            )
            _stored.check_id("profile", fields["id"], profile.id)
            return profile

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        try:
            too_large = "This is too large to be a profile."
            with _stored.reading("profile", path, _LARGEST_FILE, too_large) as data:
                return cls.from_json(data)
        except OSError as error:
            raise CalibrationError("bad_profile", f"{path}: {error.strerror}") from error


def _same_text(one: str, other: str) -> bool:
    return one.strip().casefold() == other.strip().casefold()
