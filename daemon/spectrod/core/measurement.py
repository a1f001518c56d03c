"""A measurement and its parts. The parts are plain dicts at run time, which encode fastest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NotRequired, TypedDict

import orjson

from .codes import Verdict

Mode = Literal["reflectance", "emission"]
STEPS = "steps"
"""The `formula` of a lamp's `Quality`: `delta_e`, `delta.a` (Δu′) and `delta.b` (Δv′) are in steps,
and `delta.l` is the level's difference in percent."""


class Delta(TypedDict):
    """Sample less standard."""

    l: float | None  # noqa: E741
    a: float | None
    b: float | None
    c: float | None
    h: float | None


class Quality(TypedDict):
    standard: str
    version: int
    verdict: Verdict
    delta_e: float | None
    formula: str
    condition: str
    delta: Delta
    reason: str
    doubts: NotRequired[Sequence[str]]
    """Why it may not pass. Absent only from what was stored under `Recipe.rules` 1."""
    conditions: NotRequired[dict[str, float | None]]
    indices: NotRequired[dict[str, float | None]]
    guard_band: NotRequired[float | None]
    shade: NotRequired[str | None]


class WorstReading(TypedDict):
    verdict: Verdict
    delta_e: float | None
    reason: str


class WindowSummary(TypedDict):
    start: str
    count: int
    spread_de: NotRequired[float]
    verdicts: NotRequired[dict[str, int]]
    worst: NotRequired[WorstReading]


class Reflectance(TypedDict):
    start_nm: float
    step_nm: float
    bandwidth_nm: float
    values: list[float]
    estimated: NotRequired[bool]
    quantity: NotRequired[Literal["emission"]]
    """Then the values are spectral power, in `unit`."""
    unit: NotRequired[str | None]


class Light(TypedDict):
    """A lamp's values. What is undefined is None."""

    x: float | None
    y: float | None
    u_prime: float | None
    v_prime: float | None
    level: float | None
    level_unit: str | None
    cct_k: float | None
    duv: float | None
    ansi_bin: int | None
    steps: float | None
    dominant_nm: float | None
    purity: float | None
    peak_nm: float | None
    ra: float | None
    r9: float | None
    rf: float | None
    rg: float | None
    ri: list[float] | None


LIGHT_NUMBERS = tuple(key for key in Light.__annotations__ if key not in ("level_unit", "ri"))


class SourceFields(TypedDict):
    model: str
    serial: str | None
    geometry: str | None
    specular: str | None
    settings: dict[str, bool | int | float | str]


class CalibrationIds(TypedDict):
    dark: str | None
    white: str | None
    profile: str | None
    hitch: str | None
    uv: NotRequired[str | None]


class Position(TypedDict):
    along_m: float | None
    across_m: float | None
    age_s: NotRequired[float]
    """How long before the reading it was reported. Absent where it came with the reading."""


class Head(TypedDict):
    """What the raw reading and the recipe alone do not give."""

    node: str
    instrument: str
    time: str
    lot: str | None
    order: str | None
    flags: Sequence[str]
    name: NotRequired[str]
    written: NotRequired[str]
    temperature_c: NotRequired[float]
    position: NotRequired[Position]
    window: NotRequired[WindowSummary]


class MeasurementBody(Head):
    """The published message without `schema`, `id` and `seq`."""

    spectrum: Reflectance
    color: dict[str, dict[str, list[float]]]
    """By condition, then by scale. It is empty where there is a `light`."""
    light: NotRequired[Light]
    srgb: str
    indices: NotRequired[dict[str, float | None]]
    quality: Quality | None
    uncertainty: float | None
    calibration: CalibrationIds
    method: str
    source: SourceFields


@dataclass(slots=True, eq=False)
class Measurement:
    """Committing fills in `id` and `seq`, so a failed commit leaves no gap."""

    instrument: str
    time_ms: int
    head: Head
    quality: Quality | None
    payload: bytes
    """The body as JSON; once committed, the whole message."""
    raw: bytes
    recipe: str
    epoch: int = 0
    """The instrument's, when the reading was taken."""
    taken_s: float = 0.0
    """On `clock.uptime_s`, which no step of the wall clock moves."""
    id: str = ""
    seq: int = 0
    _body: MeasurementBody | None = None

    @property
    def body(self) -> MeasurementBody:
        """Read back from `payload` when it is first wanted, which for most is never."""
        if self._body is None:
            self._body = orjson.loads(self.payload) | {"quality": self.quality}
        return self._body

    @property
    def verdict(self) -> Verdict | None:
        """As it was judged. `validity.assess` says whether it still holds."""
        return self.quality["verdict"] if self.quality else None
