"""What an instrument remembers across restarts, kept apart from its config."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from pydantic import Field

from spectrod.core.clock import Stamp, now_ms
from spectrod.core.errors import Refusal
from spectrod.core.fields import Json, Model
from spectrod.evaluate.profiles import profile_of
from spectrod.evaluate.quality.optics import Optics
from spectrod.evaluate.recipe import Reference
from spectrod.store.changes import Change, Lane, Record, StoreError
from spectrod.store.store import Store
from spectrod_calibration import Profile
from spectrod_drivers import CalibrationStep, Frame

from . import audit
from .settings import InstrumentSettings

_SCOPE = "instrument"
_PROFILES_KEPT = 50
_AUDITED_OF_A_VERIFICATION = ("id", "ok", "max", "limit_de", "skipped", "overridden")
_AUDITED_OF_UV = {"id", "weight", "whiteness", "condition"}
_PERIODS_KEPT = 40
_PERIOD_KEYS = {"standards", "lot", "order", "held"}


class Activation(Model):
    id: str | None
    """None is a choice too: no profile."""
    fitted: Stamp | None = None
    serial: str | None = None
    """Of the unit that first used it, where the profile itself names none."""
    optics: Optics = Optics()
    """Those under which it was first used."""


class Hitching(Model):
    id: str
    fingerprint: str
    """Of the unit, profile and target that it was made with."""
    optics: Optics = Optics()
    serial_was_read: bool = False
    """False from store format 1, whose readers missed the serial number in some exports."""


class FingerprintedValue(Model):
    """A figure that holds for one unit or setup only."""

    fingerprint: str
    value: float


class TrustedWhite(Model):
    """The last white that was accepted. It outlives a void calibration, to check the next."""

    fingerprint: str
    levels: tuple[float, ...]
    """Means over bands of wavelength: counts, or reflectance as the instrument read its tile."""
    integration_ms: float = 1.0
    dark_levels: tuple[float, ...] | None = None


class UvCalibration(Model):
    id: str
    taken: Stamp
    fingerprint: str
    profile: str | None
    """The one through which the standard had its certified `whiteness`."""
    weight: float
    condition: str
    whiteness: float
    whiteness_cut: float
    """The standard's without UV, by which it is known again."""


class Period(Model):
    """A stretch of time with one product, to which a file that is read later is booked."""

    since_ms: int
    standards: tuple[str, ...] = ()
    lot: str | None = None
    order: str | None = None
    held: bool = False


class Values(Model):
    """Stored under these names: a new one needs a default."""

    dark: str | None = None
    white: str | None = None
    voided: tuple[CalibrationStep, ...] = ()
    """Steps that became void on an instrument that cannot tell so itself."""
    exposure_ms: FingerprintedValue | None = None
    first_lamp_level: FingerprintedValue | None = None
    trusted_white: TrustedWhite | None = None
    outdated_white: str | None = None
    """The id of a white since which the dark has moved."""
    lamp_ratio: float | None = None
    white_drift: float | None = None
    uv: UvCalibration | None = None

    profiles: tuple[Activation, ...] = ()
    """The last is active; rolling back removes it."""
    hitches: dict[str, Hitching] = Field(default_factory=dict)
    repeatability_mcdm: FingerprintedValue | None = None
    verification: Json | None = None
    held: bool = False

    standards: tuple[str, ...] = ()
    lot: str | None = None
    order: str | None = None
    lot_versions: dict[str, int] = Field(default_factory=dict)
    """By standard, the version that the lot in progress keeps."""
    periods: tuple[Period, ...] = ()
    """The last is the present one."""

    # What the config last said. An edit there overrules a command; a restart does not.
    configured_profile: str | None = None
    configured_standards: tuple[str, ...] = ()


class SavedState:
    """Callers hold the instrument's turn while they change it."""

    def __init__(self, name: str, store: Store) -> None:
        self._name, self._store = name, store
        self._bodies: dict[str, str] = {}
        self._references: dict[str, Reference] = {}
        self._unsaved: list[Record] = []
        self.values = Values()

    async def load(self, settings: InstrumentSettings) -> None:
        self.values = Values.model_validate(await self._store.value(_SCOPE, self._name) or {})
        await self._fetch(self.values)
        if not self.values.periods and (self.values.lot or self.values.held):
            await self._date_the_present_period()
        standards = (settings.standard,) if settings.standard else settings.match
        if standards != self.values.configured_standards:
            await self.commit_or_keep_in_memory(standards=standards, configured_standards=standards)
        profile = profile_of(settings.profile) if settings.profile else None
        if (id_ := profile.id if profile else None) != self.values.configured_profile:
            if id_ and settings.profile:
                self._unsaved.append(Record(id_, "profile", self._name, settings.profile))
            await self.commit_or_keep_in_memory(configured_profile=id_, **self.activating(profile))

    async def _date_the_present_period(self) -> None:
        """For a store from before periods were kept: it has held since the last measurement."""
        lane = Lane("measurement", self._name)
        last = await self._store.messages(lane, self._store.seqs.get(lane, 1) - 1, 1)
        present = _period(self.values, last[0][1] if last else now_ms())
        self.values = self.values.model_copy(update={"periods": (present,)})

    def earlier_period(self, frame: Frame) -> Period | None:
        """The one in which a file was written, unless that is the present one."""
        periods = self.values.periods
        if frame.written_ns is None or not periods:
            return None
        written_ms = frame.written_ns // 1_000_000
        # After a step back of the clock, the present period seems not to have begun.
        if not written_ms < periods[-1].since_ms <= now_ms():
            return None
        for period in reversed(periods):
            if period.since_ms <= written_ms:
                return period
        before_all = Period(since_ms=0, standards=periods[0].standards)
        return None if before_all == _period(self.values, 0) and len(periods) == 1 else before_all

    @property
    def activation(self) -> Activation:
        return self.values.profiles[-1] if self.values.profiles else Activation(id=None)

    def body(self, id_: str | None) -> str | None:
        return self._bodies[id_] if id_ else None

    def reference(self, step: CalibrationStep) -> Reference | None:
        return self._references.get(getattr(self.values, step))

    def record_of(self, profile: Profile) -> Record:
        return Record(profile.id, "profile", self._name, profile.to_json())

    def activating(self, profile: Profile | None) -> Json:
        """The changes that make `profile` the active one."""
        if (profile.id if profile else None) == self.activation.id:
            # No second entry, or a rollback would change nothing. It is freed for this unit.
            freed = self.activation.model_copy(update={"serial": None, "optics": Optics()})
            if freed == self.activation:
                return {}
            kept = {"verification": self.values.verification}
            return {"profiles": (*self.values.profiles[:-1], freed), **kept}
        activation = Activation(id=None)
        if profile:
            fitted_ms = int(datetime.fromisoformat(profile.created).timestamp() * 1000)
            activation = Activation(id=profile.id, fitted=Stamp.at(fitted_ms))
        return {"profiles": (*self.values.profiles[-_PROFILES_KEPT:], activation)}

    async def commit(
        self,
        records: Sequence[Record] = (),
        state: Mapping[tuple[str, str], object] | None = None,
        **changes: Any,
    ) -> None:
        """Change it, only if the change can be stored, with `records` and further `state`."""
        values = self._changed(changes)
        records = [*self._unsaved, *records]
        await self._fetch(values, records)
        records += self._audit_entries(values)
        stored = {**(state or {}), (_SCOPE, self._name): values.model_dump(mode="json")}
        await self._store.commit(Change(records=records, state=stored))
        self.values, self._unsaved = values, []
        used = {id_ for id_, _ in _named(values)}
        self._bodies = {id_: body for id_, body in self._bodies.items() if id_ in used}
        self._references = {id_: r for id_, r in self._references.items() if id_ in used}

    async def commit_or_keep_in_memory(self, **changes: Any) -> None:
        """Change it even on a full disk; the next commit then stores it."""
        try:
            await self.commit(**changes)
        except StoreError:
            values = self._changed(changes)
            self._unsaved += self._audit_entries(values)
            self.values = values

    def _audit_entries(self, values: Values) -> list[Record]:
        old, new = self._audited(self.values), self._audited(values)
        return [
            audit.entry(action, old[action], new[action], instrument=self._name)
            for action in new
            if old[action] != new[action]
        ]

    def _audited(self, values: Values) -> dict[str, Json]:
        """By action, what can alter a verdict. An id names a record that holds the rest."""
        white = self._references.get(values.white or "")
        profile = values.profiles[-1] if values.profiles else Activation(id=None)
        verification, repeatability = values.verification or {}, values.repeatability_mcdm
        return {
            "product": {"standards": values.standards, "lot": values.lot, "order": values.order},
            "dark": {"id": values.dark},
            "white": {"id": values.white, "overridden": white.overridden if white else None},
            "uv": values.uv.model_dump(include=_AUDITED_OF_UV) if values.uv else {},
            "profile": {"id": profile.id, "serial": profile.serial},
            "hitch": {name: hitching.id for name, hitching in values.hitches.items()},
            "repeatability": {"mcdm": repeatability.value if repeatability else None},
            "verification": {key: verification.get(key) for key in _AUDITED_OF_A_VERIFICATION},
        }

    def _changed(self, changes: Json) -> Values:
        # A pass vouches for its own profile alone. A failure stands until a verification passes.
        if "profiles" in changes and (self.values.verification or {}).get("ok"):
            changes = {"verification": None, **changes}
        if changes.get("lot", self.values.lot) != self.values.lot:
            changes = {**changes, "lot_versions": {}}
        values = self.values.model_copy(update=changes)
        if changes.keys() & _PERIOD_KEYS and _period(values, 0) != _period(self.values, 0):
            periods = (*values.periods[-_PERIODS_KEPT:], _period(values, now_ms()))
            return values.model_copy(update={"periods": periods})
        return values

    async def _fetch(self, values: Values, records: Sequence[Record] = ()) -> None:
        self._bodies.update({record.id: record.body for record in records})
        for id_, kind in _named(values):
            body = self._bodies.get(id_) or await self._store.record(id_, kind)
            if body is None:
                raise Refusal(
                    "store_corrupt", f"the store has lost the {kind} {id_}; restore a backup"
                )
            self._bodies[id_] = body
            if kind in ("dark", "white") and id_ not in self._references:
                self._references[id_] = Reference.model_validate_json(body)


def _period(values: Values, since_ms: int) -> Period:
    return Period(since_ms=since_ms, **{key: getattr(values, key) for key in _PERIOD_KEYS})


def _named(values: Values) -> list[tuple[str, str]]:
    """The id and kind of each record in use."""
    named = [(values.dark, "dark"), (values.white, "white")]
    named += [(activation.id, "profile") for activation in values.profiles[-1:]]
    named += [(hitching.id, "hitch") for hitching in values.hitches.values()]
    return [(id_, kind) for id_, kind in named if id_]


def value_for(figure: FingerprintedValue | None, fingerprint: str) -> float | None:
    return figure.value if figure and figure.fingerprint == fingerprint else None
