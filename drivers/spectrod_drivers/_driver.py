"""What a driver is: the contract between an instrument family and the daemon."""

import asyncio
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict, model_validator

from spectrod_colorimetry import FloatArray

from ._errors import BadReading, InstrumentFault, Status

CalibrationStep = Literal["dark", "white"]
UvTarget = Literal["D65", "C", "D50"]


class DriverSettings(BaseModel):
    """A driver's own keys in an `[instruments.NAME]` table.

    The daemon validates them with the context `{"folder": Path}`, where relative paths start.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _true_is_no_number(cls, table: Any) -> Any:
        for key, value in table.items() if isinstance(table, dict) else ():
            field = cls.model_fields.get(key) if isinstance(value, bool) else None
            types = set(re.findall(r"\w+", str(field.annotation))) if field else set()
            if types & {"int", "float"} and "bool" not in types:
                raise ValueError(f"{key}: expected a number, not {str(value).lower()}")
        return table

    def remarks(self) -> tuple[str, ...]:
        """What `spectrod check` should tell the user about these settings."""
        return ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Identity:
    """The unit that answered, and how it is set up. A change makes a new object."""

    model: str
    wavelengths_nm: FloatArray
    """Ascending, one for each value of a frame; not necessarily even."""
    unit: Literal["reflectance", "counts"] = "reflectance"
    """Reflectance is a fraction. Counts need a dark and a white on the host."""
    serial: str | None = None
    firmware: str | None = None
    geometry: str | None = None
    """`45/0` or `d/8`, where known."""
    specular: Literal["SCI", "SCE"] | None = None
    settings: Mapping[str, str | float | bool] = field(default_factory=dict)
    """Whatever voids a calibration when it changes: exposure, aperture, filter, lamp."""
    calibration_steps: tuple[CalibrationStep, ...] = ()
    """The steps that the instrument carries out itself, in order."""
    notices_changes: bool = True
    """False where it may claim a calibration that was taken under other settings."""
    reports_calibration: bool = True
    """False where it looks the same calibrated or not. The daemon must then see each step taken."""
    measures_its_white: bool = True
    """False where its own white must not be measured. The daemon then does not check it."""
    few_channels: bool = False
    """The values are those of broad filters, and give a color only through a fitted profile."""
    uv_cut_nm: float | None = None
    """Set where `measure` also reads behind a UV filter with this edge. `settings["uv"]` is then
    `adjusted D65`, `adjusted C` or `adjusted D50`, and the daemon needs a UV calibration."""
    full_scale: float | None = None
    """The count at which a pixel is saturated."""
    linearity: tuple[float, ...] = ()
    """k0, k1, ...: a dark-subtracted count x is linear as x / (k0 + k1·x + k2·x² + ...)."""
    exposure_range_ms: tuple[float, float] | None = None
    """Set where `set_exposure` works; the present value is `settings["integration_ms"]`."""


class _Place(NamedTuple):
    along_m: float | None = None
    across_m: float | None = None


class Position(_Place):
    """Metres from the start of the roll, and across the web. None stands for unknown."""

    __slots__ = ()
    MOST_ALONG_M, MOST_ACROSS_M = 1e7, 50.0

    def is_plausible(self) -> bool:
        along_m, across_m = abs(self.along_m or 0), abs(self.across_m or 0)
        return along_m <= self.MOST_ALONG_M and across_m <= self.MOST_ACROSS_M


@dataclass(slots=True, eq=False)
class Frame:
    """One reading: finite values, one for each of its identity's wavelengths."""

    values: FloatArray
    identity: Identity
    time_ns: int = field(default_factory=time.time_ns)
    warnings: tuple[Status, ...] = ()
    temperature_c: float | None = None
    name: str | None = None
    """The sample's name, where the source gives one."""
    bookmark: tuple[str, str] | None = None
    """A key and a value, committed with the measurement and handed back in `bookmarks`."""
    written_ns: int | None = None
    """When the source stored the reading, for one that is read later. It decides the lot."""
    position: Position | None = None
    """Where on the web it was taken. A source that knows gives one with every frame."""
    uv_cut: FloatArray | None = None
    """The same sample without UV, at the same wavelengths; see `Identity.uv_cut_nm`."""


SettingsT = TypeVar("SettingsT", bound=DriverSettings)


class Driver(ABC, Generic[SettingsT]):
    """One connection to one instrument. The daemon makes a new driver for each attempt.

    Calls never overlap, except `wait`. Each has a deadline of its own and raises `LinkError`
    (reconnect), `InstrumentFault` (the instrument said no) or `BadReading` (this one is lost).
    """

    Settings: ClassVar[type[DriverSettings]]

    def __init__(self, settings: SettingsT, bookmarks: Mapping[str, str] | None = None) -> None:
        self.settings = settings
        self.bookmarks = dict(bookmarks or {})
        self.store_bookmark: Callable[[str, str], Awaitable[None]] | None = None
        """Set by the daemon, for `remember`."""
        self.drop_bookmarks: Callable[[Sequence[str]], Awaitable[None]] | None = None
        """Set by the daemon, for `forget`."""

    async def remember(self, key: str, value: str) -> None:
        """Keep a fact that the instrument does not: later connections find it in `bookmarks`."""
        if self.bookmarks.get(key) != value:
            self.bookmarks[key] = value
            if self.store_bookmark:
                await self.store_bookmark(key, value)

    async def forget(self, keys: Sequence[str]) -> None:
        """Remove bookmarks that are of no more use, so that they do not pile up in the store."""
        for key in keys:
            self.bookmarks.pop(key, None)
        if keys and self.drop_bookmarks:
            await self.drop_bookmarks(keys)

    @property
    def streams(self) -> bool:
        """Whether the source sets its own pace, so that an interval means nothing to it."""
        return False

    @abstractmethod
    async def open(self) -> Identity:
        """Connect, identify and apply the settings."""

    @abstractmethod
    async def close(self) -> None:
        """Release the port, within a second. Safe after a failed or cancelled call."""

    @abstractmethod
    async def measure(self) -> Frame:
        """Take one new reading. A streaming source gives its next one."""

    async def missing_calibration(self) -> tuple[CalibrationStep, ...]:
        """The instrument's own steps that it says it lacks; empty where it cannot tell."""
        return ()

    async def calibrate(self, step: CalibrationStep) -> None:
        """Carry out one of `Identity.calibration_steps`."""
        raise InstrumentFault(Status("unsupported", f"the instrument has no {step} calibration"))

    async def set_exposure(self, integration_ms: float) -> Identity:
        """Change the exposure, dropping any frame that was begun under the old one."""
        raise InstrumentFault(Status("unsupported", "the instrument's exposure cannot be set"))

    async def wait(self) -> None:
        """Return when `collect` is worth calling: bytes came, the link died or a poll is due.

        It runs beside the other calls and may be cancelled, so it sends and consumes nothing.
        """
        await asyncio.Event().wait()

    async def collect(self) -> Sequence[Frame | BadReading]:
        """Unrequested readings (button, stream, files), oldest first and bounded in number."""
        return ()
