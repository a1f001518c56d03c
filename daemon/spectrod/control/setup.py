"""From an instrument's config, saved state and identity to its recipe, and what still holds."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace

import orjson

from spectrod.core.errors import Refusal
from spectrod.core.fields import Json
from spectrod.evaluate.modes import check_mode, make_pipeline
from spectrod.evaluate.pipeline import Pipeline
from spectrod.evaluate.quality.optics import Optics
from spectrod.evaluate.quality.standard import Standard
from spectrod.evaluate.recipe import RULES, Recipe, Reference, Source, UvAdjustment
from spectrod.evaluate.settings import ColorSettings
from spectrod_drivers import CalibrationStep, Identity

from . import fingerprints
from .context import Context
from .saved_state import SavedState, UvCalibration, value_for
from .settings import InstrumentSettings

STEPS: tuple[CalibrationStep, ...] = ("dark", "white")


async def build(recipe: Recipe) -> Pipeline:
    try:
        return await asyncio.to_thread(make_pipeline, recipe)
    except ValueError as error:
        raise Refusal(getattr(error, "code", "bad_setup"), str(error)) from None


def _another_unit(serial: str | None, identity: Identity) -> bool:
    if not (serial and identity.serial):
        return False
    return serial.strip().casefold() != identity.serial.strip().casefold()


def bare_recipe(
    settings: InstrumentSettings,
    identity: Identity,
    dark: Reference | None,
    white: Reference | None,
    color: ColorSettings,
) -> Recipe:
    return Recipe(
        rules=RULES,
        source=Source.of(identity, settings.geometry),
        wavelengths_nm=tuple(identity.wavelengths_nm.tolist()),
        unit=identity.unit,
        few_channels=identity.few_channels,
        linearity=identity.linearity,
        full_scale=identity.full_scale,
        dark=dark,
        white=white,
        white_tile=settings.white_tile,
        mode=settings.mode,
        reference_lamp=settings.reference_lamp,
        power_unit=settings.power_unit,
        bandwidth_nm=settings.bandwidth_nm,
        bin_nm=settings.bin_nm,
        sphere=settings.sphere,
        color=color,
    )


class Setup:
    """One instrument's config and saved state, and what follows from them for a given unit."""

    def __init__(self, name: str, settings: InstrumentSettings, context: Context) -> None:
        self.name, self.settings, self.context = name, settings, context
        self.saved = SavedState(name, context.store)
        self.emit = context.events.of(name)
        self._has_warned = False
        self._kept: dict[str, Standard] = {}

    @property
    def standards(self) -> tuple[Standard, ...]:
        """The product's. There are none while one has yet to come from the library."""
        return self._named(self.saved.values.standards)

    def _named(self, names: Sequence[str]) -> tuple[Standard, ...]:
        known = self.context.standards.latest
        return tuple(map(self.standard, names)) if all(name in known for name in names) else ()

    def standard(self, name: str) -> Standard:
        """The version that this instrument judges by: the lot's, or else the latest."""
        standards, kept = self.context.standards, self._kept.get(name)
        latest, version = standards.get(name), self.saved.values.lot_versions.get(name)
        if kept and version and kept.version >= max(version, standards.least_version(name)):
            return kept
        return latest

    def newer_versions(self) -> list[str]:
        latest = self.context.standards.latest
        return [s.name for s in self.standards if s.version != latest[s.name].version]

    async def keep_the_lots_versions(self) -> None:
        """Note the versions with which the lot began, and have them at hand."""
        values, standards = self.saved.values, self.context.standards
        versions = dict(values.lot_versions)
        for name in values.standards if values.lot else ():
            if name in standards.latest:
                began_with = versions.get(name, standards.latest[name].version)
                versions[name] = max(began_with, standards.least_version(name))
                if name not in self._kept or self._kept[name].version != versions[name]:
                    self._kept[name] = await standards.version(name, versions[name])
        self._kept = {name: kept for name, kept in self._kept.items() if name in versions}
        if versions != values.lot_versions:
            await self.saved.commit_or_keep_in_memory(lot_versions=versions)

    def hitch_fingerprint(self, identity: Identity, standard: Standard) -> str:
        return fingerprints.of_hitch(self.settings, identity, self.saved.activation.id, standard)

    def repeatability_mcdm(self, identity: Identity) -> float | None:
        fingerprint = fingerprints.of_repeatability(self.settings, identity)
        return value_for(self.saved.values.repeatability_mcdm, fingerprint)

    def hitched(self, identity: Identity | None) -> list[str]:
        """The standards whose hitch still holds; with no instrument to ask, all that have one."""
        names, known = sorted(self.saved.values.hitches), self.context.standards.latest
        if identity is None:
            return names
        return [
            name for name in names if name in known and self._hitch(identity, self.standard(name))
        ]

    def wants_hitch(self, standards: Sequence[Standard]) -> bool:
        """Whether this product was ever hitched, and not unhitched since."""
        return len(standards) == 1 and standards[0].name in self.saved.values.hitches

    def lapsed(self, identity: Identity) -> list[str]:
        standards = self.standards
        hitch = self.wants_hitch(standards) and not self._hitch(identity, standards[0])
        return ["profile"] * self.profile_lapsed(identity) + ["hitch"] * hitch

    def profile_lapsed(self, identity: Identity) -> bool:
        """Whether it was in use on another unit, or with another aperture or UV setting."""
        activation = self.saved.activation
        if activation.id is None:
            return False
        settings = identity.settings
        other_optics = settings and activation.optics.differences(Optics.of(settings))
        return bool(other_optics) or _another_unit(activation.serial, identity)

    def verification(self, identity: Identity | None) -> Json | None:
        """The last one, unless it is another unit's pass."""
        summary = self.saved.values.verification
        if (
            summary
            and identity
            and summary["ok"]
            and _another_unit(summary.get("serial"), identity)
        ):
            return None
        return summary

    async def tie_to_unit(self, identity: Identity) -> None:
        """The profile and the verification belong to the first unit and optics that use them."""
        if identity.serial and self.settings.driver == "folder":
            await self._add_serial_to_hitches(identity)
        values, activation = self.saved.values, self.saved.activation
        tied, summary = activation, values.verification
        if activation.id and not self.profile_lapsed(identity):
            # One that names its serial number refuses another unit by itself.
            named = orjson.loads(self.saved.body(activation.id) or "")["subject"]["serial"]
            serial = activation.serial or (None if named else identity.serial)
            optics = activation.optics.filled_from(Optics.of(identity.settings))
            tied = activation.model_copy(update={"serial": serial, "optics": optics})
        if summary and identity.serial and "serial" not in summary:
            summary = {**summary, "serial": identity.serial}
        if (tied, summary) != (activation, values.verification):
            profiles = (*values.profiles[:-1], tied) if activation.id else values.profiles
            await self.saved.commit_or_keep_in_memory(profiles=profiles, verification=summary)
        lost = ["profile"] * self.profile_lapsed(identity)
        lost += ["verification"] * (
            self.verification(identity) is not self.saved.values.verification
        )
        if lost and not self._has_warned:
            message = (
                f"the {' and the '.join(lost)} belong{'s' * (len(lost) == 1)} to another unit, "
                "aperture or UV setting; calibrate and verify the instrument as it is now"
            )
            self.emit("calibration", "unit_changed", message, "warning", serial=identity.serial)
        self._has_warned = bool(lost)

    async def _add_serial_to_hitches(self, identity: Identity) -> None:
        """A hitch does not lapse because its exports' serial number is now read."""
        hitches = dict(self.saved.values.hitches)
        for name in self.hitched(replace(identity, serial=None)):
            if not hitches[name].serial_was_read:
                fingerprint = self.hitch_fingerprint(identity, self.standard(name))
                update = {"fingerprint": fingerprint, "serial_was_read": True}
                hitches[name] = hitches[name].model_copy(update=update)
        if hitches != self.saved.values.hitches:
            await self.saved.commit_or_keep_in_memory(hitches=hitches)

    def _hitch(self, identity: Identity, standard: Standard) -> str | None:
        hitching = self.saved.values.hitches.get(standard.name)
        if not hitching or hitching.optics.differences(Optics.of(identity.settings)):
            return None
        holds = hitching.fingerprint == self.hitch_fingerprint(identity, standard)
        return self.saved.body(hitching.id) if holds else None

    def void_steps(self, identity: Identity) -> list[CalibrationStep]:
        """The steps that were taken on another unit, under other settings or on another tile."""
        return [
            step
            for step in STEPS
            if (reference := self.saved.reference(step))
            and reference.fingerprint != fingerprints.of_reference(self.settings, identity, step)
        ]

    def steps_missing_on_host(self, identity: Identity) -> list[CalibrationStep]:
        steps: tuple[CalibrationStep, ...] = STEPS
        if identity.unit != "counts" and not identity.reports_calibration:
            steps = identity.calibration_steps
        elif identity.unit != "counts":
            steps = () if identity.notices_changes else self.saved.values.voided
        return [step for step in steps if self.saved.reference(step) is None]

    def lacks_profile(self, identity: Identity) -> bool:
        """For a few-channel sensor, which gives no color without one."""
        return identity.few_channels and (
            self.saved.activation.id is None or self.profile_lapsed(identity)
        )

    def uv(self, identity: Identity | None) -> UvCalibration | None:
        """The last UV calibration, unless it is of another unit or setup."""
        last = self.saved.values.uv
        return (
            None if last and identity and last.fingerprint != fingerprints.of_uv(identity) else last
        )

    def expired(self, identity: Identity, temperature_c: float | None) -> list[str]:
        limits, expired = self.settings.expiry, []
        for step in STEPS if identity.unit == "counts" else identity.calibration_steps:
            limit_s = limits.dark_s if step == "dark" else limits.white_s
            reference = self.saved.reference(step)
            # One that the daemon did not see being taken has no known age.
            too_old = limit_s and (reference is None or reference.taken.age_s() > limit_s)
            if too_old or (reference and reference.id == self.saved.values.outdated_white):
                expired.append(str(step))
            elif (
                limits.temperature_change_c
                and reference
                and temperature_c is not None
                and reference.temperature_c is not None
                and abs(temperature_c - reference.temperature_c) > limits.temperature_change_c
            ):
                expired.append(step)
        fitted = self.saved.activation.fitted
        if limits.profile_s and fitted and fitted.age_s() > limits.profile_s:
            expired.append("profile")
        if identity.uv_cut_nm and (uv := self.uv(identity)):
            too_old = limits.uv_limit_s and uv.taken.age_s() > limits.uv_limit_s
            # Under another profile, its standard no longer reads the certified whiteness.
            if too_old or uv.profile != self.saved.activation.id:
                expired.append("uv")
        return expired

    def bare_recipe(self, identity: Identity) -> Recipe:
        """Up to reflectance, with no profile and no verdict."""
        dark, white = map(self.saved.reference, STEPS)
        recipe = bare_recipe(self.settings, identity, dark, white, self.context.color)
        if identity.uv_cut_nm is None:
            return recipe
        taken = uv.model_dump(include={"id", "weight"}) if (uv := self.uv(identity)) else {}
        return recipe.model_copy(update={"uv": UvAdjustment(cut_nm=identity.uv_cut_nm, **taken)})

    def corrected_recipe(self, identity: Identity) -> Recipe:
        """With the profile, but with nothing that belongs to one product."""
        return self.bare_recipe(identity).model_copy(
            update={
                "stearns": self.settings.stearns,
                "profile": None
                if self.profile_lapsed(identity)
                else self.saved.body(self.saved.activation.id),
                "repeatability_mcdm": self.repeatability_mcdm(identity),
            }
        )

    def recipe(self, identity: Identity, names: Sequence[str] | None = None) -> Recipe:
        """For the present product, or for the standards that are named."""
        standards = self.standards if names is None else self._named(names)
        hitch = self._hitch(identity, standards[0]) if len(standards) == 1 else None
        recipe = self.corrected_recipe(identity)
        return recipe.model_copy(
            update={
                "hitch": hitch,
                "standards": standards,
                "checked_standards": self._checked(recipe, standards),
                "guard_band": self.settings.guard_band,
                "shade": self.settings.shade,
            }
        )

    def _checked(self, recipe: Recipe, standards: Sequence[Standard]) -> tuple[str, ...]:
        """Those for which a lab check vouches, on this unit and under this profile."""
        coverage = self.context.lab_coverage.get(self.name)
        if coverage is None or coverage.profile != self.saved.activation.id:
            return ()
        if coverage.fingerprint != fingerprints.of_uncorrected(recipe):
            return ()
        return tuple(s.name for s in standards if coverage.standards.get(s.name) == s.version)

    async def check_standards(
        self, identity: Identity | None, standards: tuple[Standard, ...]
    ) -> None:
        """Raises where this instrument could not judge against them."""
        for standard in standards:
            self.context.color.check(standard, self.settings.gate)
            check_mode(standard, self.settings.mode, self.settings.power_unit)
        if identity and not self.steps_missing_on_host(identity):
            judging = {"standards": standards, "shade": self.settings.shade}
            await build(self.bare_recipe(identity).model_copy(update=judging))
