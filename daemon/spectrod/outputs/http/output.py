"""The HTTP output."""

import asyncio
import importlib
import socket
from collections.abc import Awaitable, Callable, Mapping, Sequence

from spectrod.control.line import Line
from spectrod.core.health import OutputHealth
from spectrod.outputs.certificate.settings import CertificateSettings
from spectrod.outputs.ports import listening
from spectrod.outputs.users import UserSettings

from .people import People
from .settings import HttpSettings


class HttpOutput:
    def __init__(
        self,
        settings: HttpSettings,
        users: Mapping[str, UserSettings],
        certificate: CertificateSettings,
        metrics: Callable[[], Awaitable[bytes]],
    ) -> None:
        """`metrics` gives the text to serve as `/metrics`."""
        self._settings, self._users, self._metrics = settings, users, metrics
        self._certificate = certificate
        self._has_port = False

    async def run(self, line: Line) -> None:
        async with listening(self._settings.listen, "listen") as sockets:
            self._has_port = True
            try:
                await self._serve(line, sockets)
            finally:
                self._has_port = False

    async def _serve(self, line: Line, sockets: Sequence[socket.socket]) -> None:
        # aiohttp is slow to import, and neither measuring nor publishing need wait for it.
        await asyncio.to_thread(importlib.import_module, ".site", __package__)
        from .site import Site

        people = await People.load(self._users, line.cursor("http"))
        site = Site(line, self._settings, self._metrics, people)
        server = site.server(self._certificate)
        with line.subscribe(site):
            await server.run(sockets)

    def health(self) -> OutputHealth:
        return OutputHealth(connected=self._has_port)

    def reconfigure(self, settings: object) -> bool:
        """A restart also ends the live feed of a user who was removed."""
        return False
