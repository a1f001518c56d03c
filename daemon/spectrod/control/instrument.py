"""One instrument's state and status, and the turn that lets one thing happen to it at a time."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

from spectrod.acquire.connection import NO_READING, Connection
from spectrod.core.codes import Flag, State, Withdrawal
from spectrod.core.errors import ErrorFields, Refusal
from spectrod.core.health import InstrumentCounters
from spectrod.core.measurement import Measurement
from spectrod.core.status import InstrumentStatus, Target
from spectrod.core.validity import display_max_age_s
from spectrod.evaluate.pipeline import NEEDS_PROFILE, Pipeline
from spectrod.evaluate.recipe import Source
from spectrod.store.changes import StoreError
from spectrod_drivers import (
    BadReading,
    DriverError,
    Frame,
    Identity,
    LinkError,
    NotCalibrated,
    Status,
)

from .context import Context
from .drift_alarms import DriftAlarms
from .recorder import Booking, Recorder
from .saved_state import Period, value_for
from .settings import InstrumentConfig
from .setup import Setup, build
from .source_watch import SourceWatch
from .state import (
    Connected,
    Happening,
    InstrumentState,
    LinkLost,
    Offline,
    Online,
    ReadingRefused,
    ReadingTaken,
    Retired,
    SetupChanged,
    next_state,
    published_state,
)
from .status import (
    calibration_ages_s,
    calibration_status,
    swatches_of,
    target_of,
    verification_status,
)

_TURN_TIMEOUT_S = 60.0
_PIPELINES_KEPT = 8
_STOPPED = Status("stopped", "the daemon has stopped using this instrument")


class Instrument:
    """Others read its attributes, and change it only through its methods."""

    def __init__(self, name: str, config: InstrumentConfig, context: Context) -> None:
        self.name, self.config, self.context = name, config, context
        self.settings = config.settings
        self.setup = Setup(name, config.settings, context)
        self.saved, self.emit = self.setup.saved, self.setup.emit
        self._drift = DriftAlarms(name, context.store, config.settings.drift, self._on_drift)
        self.recorder = Recorder(self.setup, self._drift, self.report_fault)
        # A reload makes a new object, whose epochs must not meet those of its predecessor.
        before = context.hub.statuses.get(name)
        self._state = InstrumentState(epoch=before.epoch + 1 if before else 0)
        self._lock = asyncio.Lock()
        self._source = SourceWatch(config.settings.interval_s, self.emit)
        self._faults: Counter[str] = Counter()
        self._temperature_c: float | None = None
        self._expired: list[str] = []
        self._target: Target | None = None
        self._swatches: dict[str, str] = {}
        self._pipelines: dict[Identity, Pipeline | Refusal] = {}
        self._misfit: Refusal | None = None
        self._refresh_due = False
        self._published_setup: object = None
        self._withdrawn_seq, self._withdrawn_by = 0, Withdrawal.CHANGE

    # State and status

    @property
    def state(self) -> InstrumentState:
        return self._state

    def apply(self, event: Happening) -> None:
        """The only way in which the state changes."""
        if not isinstance(self._state.link, Retired):  # its successor now owns the status
            self._state = next_state(self._state, event)
            self._publish()

    def publish_status(self) -> None:
        if not isinstance(self._state.link, Retired):
            self._publish()

    def _publish(self) -> None:
        status, hub = self._status(), self.context.hub
        # Compared here, so that no change of setup can forget to end the verdict.
        setup = (
            *(status.state, status.lot, status.order, status.source, status.calibration),
            *(status.verification, self.setup.standards, self.context.color),
        )
        before = hub.statuses.get(self.name)
        if setup != self._published_setup:
            self._published_setup = setup
            if before and before.epoch == status.epoch:
                self._state = next_state(self._state, SetupChanged())
        if before is None or before.epoch != self._state.epoch:
            self._withdrawn_seq = self.recorder.last_seq_so_far()
            self._withdrawn_by = Withdrawal.CHANGE
        hub.set_status(
            replace(
                status,
                epoch=self._state.epoch,
                withdrawn_seq=self._withdrawn_seq,
                withdrawn_by=self._withdrawn_by,
            )
        )

    def _status(self) -> InstrumentStatus:
        values, settings, identity = self.saved.values, self.settings, self.identity
        link, hold, needs = self._state.link, self._state.hold, self.required_steps
        fault = self.context.store.failure or self.context.store_fault or self._misfit
        state = published_state(self._state, needs_calibration=bool(needs), has_fault=bool(fault))
        error: ErrorFields | None = None
        if isinstance(link, Online):
            fault = fault or link.fault
            error = fault.as_dict() if fault and state is State.FAULT else None
        elif reason := link.reason if isinstance(link, Offline) else _STOPPED:
            error = {"code": reason.code, "message": str(reason)}
        interval_s = settings.window_s or settings.interval_s
        return InstrumentStatus(
            state=state,
            error=error,
            node=self.context.node,
            instrument=self.name,
            driver=settings.driver,
            mode=settings.mode,
            source=Source.of(identity, settings.geometry).fields() if identity else None,
            firmware=identity.firmware if identity else None,
            interval_s=interval_s,
            stale_after_s=display_max_age_s(interval_s, self._source.pace.silent_after_s),
            standards=values.standards,
            target=self._target,
            swatches=self._swatches,
            newer_versions=self.setup.newer_versions(),
            lot=values.lot,
            order=values.order,
            alarms=[f"drift_{axis}" for axis in self._drift.active],
            calibration=calibration_status(self.setup, identity, needs, self._expired),
            verification=verification_status(self.setup, identity),
            verify_interval_s=settings.verify.interval_s,
            procedure=hold.progress() if hold else None,
            epoch=self._state.epoch,
            source_problem=self._source.problem if state is State.READY else None,
        )

    def counters(self) -> InstrumentCounters:
        return InstrumentCounters(
            judged=self.recorder.judged,
            doubted=self.recorder.doubted,
            discarded=self.recorder.discarded,
            faults=self._faults,
            temperature_c=self._temperature_c if self.connection else None,
            calibration_ages_s=calibration_ages_s(self.setup, self.identity),
            drift=self._drift.ewma,
        )

    def report_fault(self, code: str, message: str | None) -> None:
        """Count it, and raise an event unless `message` is None. The last verdict ends."""
        self._faults[code] += 1
        if message is not None:
            self.emit("fault", code, message, "error")
        self.withdraw_verdict()

    def withdraw_verdict(self, by: Withdrawal = Withdrawal.FAILED_READING) -> None:
        """What has been committed so far no longer describes the line."""
        last_seq = self.context.history.last_seq(self.name)
        if by is Withdrawal.FAILED_READING:  # the open window's readings are older than it, too
            last_seq = self.recorder.last_seq_so_far()
        if last_seq > self._withdrawn_seq:
            self._withdrawn_seq, self._withdrawn_by = last_seq, by
            self.publish_status()

    def _withdraw_no_more_than_was_recorded(self) -> None:
        """A withdrawal during a batch counted all its frames, and some may have been dropped."""
        task, last_seq = asyncio.current_task(), self.recorder.last_seq_so_far()
        # The commit of a cancelled task is still to come.
        if self._withdrawn_seq > last_seq and not (task and task.cancelling()):
            self._withdrawn_seq = last_seq
            self.publish_status()

    def _reinstate_the_window(self) -> None:
        """A reading has come after the one that failed."""
        if self.settings.window_s and self._withdrawn_by is Withdrawal.FAILED_READING:
            last_seq = self.context.history.last_seq(self.name)
            if self._withdrawn_seq > last_seq:
                self._withdrawn_seq = last_seq
                self.publish_status()

    def _on_drift(self, axis: str, active: bool, message: str) -> None:
        code = "drift" if active else "drift_cleared"
        self.emit("alarm", code, message, "warning" if active else "info", axis=axis)
        self.publish_status()

    # The link

    @property
    def connection(self) -> Connection | None:
        link = self._state.link
        return link.connection if isinstance(link, Online) else None

    @property
    def identity(self) -> Identity | None:
        link = self._state.link
        return link.connection.identity if isinstance(link, Online) else None

    @property
    def pipeline(self) -> Pipeline | None:
        outcome = self._pipelines.get(identity) if (identity := self.identity) else None
        return outcome if isinstance(outcome, Pipeline) else None

    def connected(self) -> Connection:
        if isinstance(link := self._state.link, Online):
            return link.connection
        reason = link.reason if isinstance(link, Offline) else _STOPPED
        raise Refusal("offline", f"{self.name} is offline{f': {reason}' if reason else ''}")

    async def take_over(self, connection: Connection) -> None:
        """Start using a connection that has just been opened."""
        async with self._lock:
            exposure_ms = value_for(self.saved.values.exposure_ms, connection.configured)
            if exposure_ms and self.settings.auto_exposure:
                await connection.set_exposure(exposure_ms)
            lacks, identity = await connection.missing_calibration(), connection.identity
            serial = f", serial {identity.serial}" if identity.serial else ""
            self.emit("link", "connected", f"connected to {identity.model}{serial}")
            self._temperature_c = None
            self._source.restart()
            await self._prepare_for(identity)
            self.apply(Connected(connection, lacks))

    def lose_link(self, reason: Status) -> None:
        link = self._state.link
        if isinstance(link, Offline) and link.reason and link.reason.code == reason.code:
            self.report_fault(reason.code, None)
        else:
            self.apply(LinkLost(reason))
            self.report_fault(reason.code, f"offline: {reason}")

    # The turn

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """The sole use of the instrument. What goes wrong inside is noted and becomes a refusal."""
        if self._lock.locked():
            try:
                async with asyncio.timeout(_TURN_TIMEOUT_S):
                    await self._lock.acquire()
            except TimeoutError:
                raise Refusal(
                    "busy", f"{self.name} was busy for {_TURN_TIMEOUT_S:g} s; try again"
                ) from None
        else:
            await self._lock.acquire()
        try:
            await self.refresh_if_due()
            yield
        except DriverError as error:
            raise self.note_error(error) from None
        finally:
            self._lock.release()

    def note_error(self, error: DriverError) -> Refusal:
        """Take account of a reading that failed, and give the refusal for whoever asked."""
        refusal = Refusal(error.status.code, str(error))
        if isinstance(error, LinkError):
            return Refusal("offline", str(error))
        if isinstance(error, BadReading):
            self.recorder.discarded["bad_reading"] += 1
        elif isinstance(error, NotCalibrated):
            refusal = Refusal("needs_calibration", str(error))
            if self._state.lacks:
                return refusal
            self.apply(ReadingRefused(lacks=("white",)))
        elif error.status is not NO_READING:
            self.apply(ReadingRefused(fault=refusal))
        self.report_fault(error.status.code, str(error))
        # A `measure` that meets no reading is no fault of a source that sends only for a part.
        if error.status is not NO_READING and self._source.failed():
            self.publish_status()
        return refusal

    async def tick(self) -> None:
        """Once a second: whatever changes with time alone."""
        self.check_expiry()
        self._drift.release()
        if self._state.hold:
            self._state.hold.warn_if_abandoned(self.emit)
        if self.context.hub.statuses[self.name].state is not State.READY:
            self._source.restart()
        elif self._source.review():
            self.publish_status()
        if self._refresh_due and not self._lock.locked():
            with suppress(Refusal):
                async with self.turn():
                    pass  # taking the turn refreshes it

    # The setup

    def refresh_at_next_turn(self) -> None:
        """For a change made outside the instrument's turn. No later reading misses it."""
        self._refresh_due = True
        self.publish_status()

    async def refresh_if_due(self) -> None:
        while self._refresh_due:
            await self.refresh()

    async def refresh(self) -> None:
        """After a change of calibration, profile, product or color settings."""
        self._refresh_due = False
        self._pipelines.clear()
        with suppress(StoreError):  # then its readings are counted as discarded
            await self.recorder.close_window()
        await self.setup.keep_the_lots_versions()
        self._target = await target_of(self.setup)
        self._swatches = await swatches_of(self.setup)
        standard = self.setup.standards[0] if self._target else None
        hitch = standard and self.saved.values.hitches.get(standard.name)
        correction = self.saved.activation.id, hitch.id if hitch else None
        await self._drift.watch(standard, correction, self.context.color)
        if identity := self.identity:
            await self._check_fit(identity)
        self.publish_status()

    async def adopt(self, identity: Identity) -> None:
        """Take note of the unit and settings that now answer."""
        self.connected().identity = identity
        await self._prepare_for(identity)
        self.publish_status()

    async def _prepare_for(self, identity: Identity) -> None:
        if void := self.setup.void_steps(identity):
            voided = () if identity.notices_changes else identity.calibration_steps
            await self.saved.commit_or_keep_in_memory(voided=voided, **dict.fromkeys(void))
            self._pipelines.clear()
            message = (
                f"the {' and '.join(void)} calibration is void: the unit, its "
                "settings or the white tile changed; calibrate again"
            )
            self.emit("calibration", "void", message, "warning")
        await self._check_fit(identity)

    async def _check_fit(self, identity: Identity) -> None:
        """Build the pipeline, or find why the profile or the standard does not fit this unit."""
        await self.setup.tie_to_unit(identity)
        outcome: Pipeline | Refusal | None = None
        if not self.setup.steps_missing_on_host(identity):
            if len(self._pipelines) >= _PIPELINES_KEPT:
                self._pipelines.clear()
            try:
                outcome = self._pipelines.get(identity) or await build(self.setup.recipe(identity))
            except Refusal as refusal:
                outcome = refusal
            self._pipelines[identity] = outcome
        known, self._misfit = self._misfit, outcome if isinstance(outcome, Refusal) else None
        if self._misfit and str(self._misfit) != str(known):
            self.report_fault(self._misfit.code, str(self._misfit))
        self._note_expiry(identity)

    def check_expiry(self) -> None:
        if (identity := self.identity) and self._note_expiry(identity):
            self.publish_status()

    def _note_expiry(self, identity: Identity) -> bool:
        """Whether the list of what has expired changed."""
        expired = self.setup.expired(identity, self._temperature_c)
        expired = [p for p in expired if p not in self.setup.steps_missing_on_host(identity)]
        before, self._expired = self._expired, expired
        for part in expired:
            if part not in before:
                message = f"the {part} calibration has expired; take it again"
                self.emit("calibration", "expired", message, "warning", step=part)
        return expired != before

    @property
    def temperature_c(self) -> float | None:
        return self._temperature_c

    def note_temperature(self, temperature_c: float | None) -> None:
        if temperature_c is not None:
            self._temperature_c = temperature_c

    @property
    def required_steps(self) -> list[str]:
        """What must be calibrated before there can be a color."""
        identity = self.identity
        on_host = self.setup.steps_missing_on_host(identity) if identity else ()
        expired = self._expired if self.settings.expiry.action == "refuse" else ()
        profile = ["profile"] if identity and self.setup.lacks_profile(identity) else []
        uv = ["uv"] if identity and identity.uv_cut_nm and not self.setup.uv(identity) else []
        return list(dict.fromkeys([*self._state.lacks, *on_host, *expired, *profile, *uv]))

    def obstacle(self, *, trust_lacks: bool = True) -> Refusal | None:
        """Why a reading could not become a measurement now."""
        if self._state.hold:
            return Refusal(
                "held", f"{self.name} is held for calibration; finish the procedure, or `cancel` it"
            )
        self.check_expiry()
        if needs := [s for s in self.required_steps if trust_lacks or s not in self._state.lacks]:
            message = f"{self.name} needs {' and '.join(needs)} calibration"
            if self.identity and self.setup.lacks_profile(self.identity):
                message += f": {NEEDS_PROFILE}"
            return Refusal("needs_calibration", message)
        return self._misfit and Refusal(self._misfit.code, str(self._misfit))

    # Readings

    async def record(self, frames: list[Frame], *, asked: bool) -> list[Measurement]:
        """Frames of one identity and period. Where they were `asked` for, an obstacle is raised."""
        identity, link = frames[0].identity, self._state.link
        if isinstance(link, Online):
            if identity is not link.connection.identity:
                await self.adopt(identity)
            if link.fault or self._state.lacks:
                self.apply(ReadingTaken())
            paced = link.connection.driver.streams or (self.settings.interval_s and not asked)
            # Files come when someone saves them, and so have no pace.
            if self._source.heard(unasked=bool(paced) and not frames[0].bookmark):
                self.withdraw_verdict(Withdrawal.CHANGE)
                self.publish_status()
        self.note_temperature(frames[-1].temperature_c)
        await self.refresh_if_due()
        earlier = self.saved.earlier_period(frames[0])
        try:
            pipeline = await self._pipeline_for(identity, earlier)
        except Refusal as obstacle:
            await self.recorder.discard(frames, obstacle.code)
            if asked:
                raise
            return []
        booking = Booking(self._flags(identity, pipeline), self._state.epoch, earlier, asked)
        refused = self.recorder.discarded["implausible"]
        self._reinstate_the_window()
        try:
            return await self.recorder.record(pipeline, frames, booking)
        finally:
            all_refused = self.recorder.discarded["implausible"] - refused == len(frames)
            if self._source.failed(len(frames)) if all_refused else self._source.succeeded():
                self.publish_status()
            self._withdraw_no_more_than_was_recorded()
            if earlier or self.recorder.last_is_outdated:
                self.withdraw_verdict(Withdrawal.CHANGE)
            elif self.recorder.last_is_unjudged:
                self.withdraw_verdict()
            elif self.recorder.window_is_worse:
                self.withdraw_verdict(Withdrawal.WORSE_READING)

    async def _pipeline_for(self, identity: Identity, earlier: Period | None) -> Pipeline:
        if earlier is None:
            if obstacle := self.obstacle():
                raise obstacle
        elif earlier.held:
            raise Refusal("held", "the file was written while production was held")
        elif earlier.standards != self.saved.values.standards:
            return await build(self.setup.recipe(identity, earlier.standards))
        pipeline = self._pipelines.get(identity) or Refusal("offline", f"{self.name} is offline")
        if isinstance(pipeline, Refusal):
            raise Refusal(pipeline.code, str(pipeline))
        return pipeline

    def _flags(self, identity: Identity, pipeline: Pipeline) -> list[Flag]:
        flags = [Flag(f"{part}_expired") for part in self._expired]
        if (verification := self.setup.verification(identity)) and not verification["ok"]:
            flags.append(Flag.VERIFICATION_FAILED)
        if self.setup.profile_lapsed(identity):
            flags.append(Flag.PROFILE_LAPSED)
        if pipeline.recipe.hitch is None and self.setup.wants_hitch(pipeline.recipe.standards):
            flags.append(Flag.HITCH_LAPSED)
        return flags
