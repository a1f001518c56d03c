"""The OPC UA output: it keeps the child running and informed, and runs its clients' commands."""

import asyncio
import logging
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path

from spectrod import __version__
from spectrod.control.line import Line
from spectrod.core.clock import uptime_s
from spectrod.core.codes import Role
from spectrod.core.errors import Refusal
from spectrod.core.health import OutputHealth
from spectrod.core.measurement import Measurement
from spectrod.core.observer import Observer
from spectrod.core.records import Caller
from spectrod.core.tasks import cancel, first_of
from spectrod.outputs.ports import bind
from spectrod.outputs.users import UserSettings

from .child import Child, started
from .feed import Feed
from .messages import LEASE_S, Access, Answer, Call, Credentials, Setup
from .settings import OpcUaSettings

_log = logging.getLogger(__name__)

_NEED_A_RESTART = {"listen", "security", "cert_file", "key_file"}
# The reply to `measure` comes within a few commits of its measurement.
_BATCHES_KEPT = 32


_Config = tuple[OpcUaSettings, Mapping[str, UserSettings], Path]
"""With the data folder."""


class _Recent(Observer):
    """One instrument's measurements while a command runs."""

    def __init__(self, instrument: str | None) -> None:
        self._instrument = instrument
        self._batches: deque[Sequence[Measurement]] = deque(maxlen=_BATCHES_KEPT)

    def on_measurements(self, batch: Sequence[Measurement]) -> None:
        if batch[-1].instrument == self._instrument:
            self._batches.append(batch)

    def find(self, id_: object) -> Measurement | None:
        return next((m for batch in self._batches for m in batch if m.id == id_), None)


class OpcUaOutput:
    def __init__(self, config: _Config) -> None:
        self._settings, self._users, self._data_dir = config
        self._running: tuple[Child, Feed] | None = None

    async def run(self, line: Line) -> None:
        listeners = await bind(self._settings.listen, "opcua.listen")
        async with started(self._setup(line), listeners) as child:
            feed = Feed(line, child)
            self._running = child, feed
            try:
                self._configure(child, feed)
                while not child.serving:
                    await self._receive(child)
                    if child.loaded:
                        await feed.send()
                _log.info("OPC UA: listening on %s", self._settings.listen)
                with line.subscribe(feed):
                    await first_of(feed=feed.run(), calls=self._serve_calls(line, child, feed))
            finally:
                self._running = None

    def health(self) -> OutputHealth:
        serving = self._running is not None and self._running[0].serving
        return OutputHealth(connected=serving, starting=self._running is not None and not serving)

    def reconfigure(self, config: _Config) -> bool:
        """Clients keep their sessions, unless the address or the security changes."""
        old, new = self._settings, config[0]
        if any(getattr(old, key) != getattr(new, key) for key in _NEED_A_RESTART):
            return False
        self._settings, self._users, _ = config
        if self._running:
            self._configure(*self._running)
        return True

    def _setup(self, line: Line) -> Setup:
        settings = self._settings
        return Setup(
            node=line.name,
            version=__version__,
            url=f"opc.tcp://{settings.listen}",
            host=settings.listen.host,
            secure=settings.security != "none",
            data_dir=str(self._data_dir),
            cert_file=str(settings.cert_file) if settings.cert_file else None,
            key_file=str(settings.key_file) if settings.key_file else None,
            channel_fd=-1,
            listener_fds=[],
        )

    def _configure(self, child: Child, feed: Feed) -> None:
        settings, users = self._settings, self._users
        feed.max_age_s = settings.max_age_s
        credentials = {
            name: Credentials(password_hash=user.hashed_password, token=user.token)
            for name, user in users.items()
            if settings.security != "none"  # a password must not cross the network in the clear
        }
        nameless = settings.nameless_role(users) is not None
        child.send(Access(kind="access", nameless=nameless, users=credentials))

    async def _receive(self, child: Child) -> Call | None:
        message = await child.receive()
        if message["kind"] == "log":
            _log.log(message["level"], "OPC UA: %s", message["text"])
        return message if message["kind"] == "call" else None

    async def _serve_calls(self, line: Line, child: Child, feed: Feed) -> None:
        answering: set[asyncio.Task[None]] = set()  # the child bounds their number
        try:
            while True:
                if call := await self._receive(child):
                    task = asyncio.create_task(self._answer(line, child, feed, call))
                    answering.add(task)
                    task.add_done_callback(answering.discard)
        finally:
            await cancel(list(answering), 0.2)

    async def _answer(self, line: Line, child: Child, feed: Feed, call: Call) -> None:
        name, role, refusal = call["instrument"], self._role(call["user"]), None
        if role is None:
            refusal = Refusal("forbidden", "this user is no longer in the config")
        elif uptime_s() - call["sent_s"] > LEASE_S:
            refusal = Refusal(
                "stale",
                "the call was not run, because the daemon was stalled while it waited; call again",
            )
        caller = Caller("opcua", role=role or Role.VIEWER, user=call["user"])
        recent = _Recent(name)
        with line.subscribe(recent):
            submitted = line.submit(caller, name, call["request"].encode(), refusal)
            reply = await asyncio.shield(submitted)
        await feed.send()  # a client that reads after its call must see what the call did
        answer = Answer(
            kind="answer", number=call["number"], result=reply.result, error=reply.error
        )
        if name:
            current = feed.assess(name, recent.find(reply.result.get("id")))
            answer["verdict"], answer["reason"] = current.verdict, current.reason
        child.send(answer)

    def _role(self, user: str | None) -> Role | None:
        settings, users = self._settings, self._users
        if user is None:
            return settings.nameless_role(users)
        return users[user].role if user in users else None
