"""The daemon's site: its state, its commands and its history."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

import orjson
from aiohttp import web

from spectrod.control.commands.dispatch import LARGEST_COMMAND_BYTES
from spectrod.control.line import Line
from spectrod.core.errors import Refusal
from spectrod.core.fields import Json
from spectrod.core.measurement import Measurement
from spectrod.core.observer import Observer
from spectrod.core.records import Caller
from spectrod.core.status import InstrumentStatus, NodeStatus
from spectrod.core.validity import Current
from spectrod.outputs.certificate.settings import CertificateSettings

from . import replies
from .access import Access
from .audit_trail import AuditTrail
from .board import Board
from .lab_checks import LabCheckRoutes
from .live import live_route
from .lots import LotRoutes
from .people import People
from .records import Records
from .routes import Route
from .server import Server
from .settings import HttpSettings
from .standard_files import StandardFiles
from .upload import Uploads

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"


class Site(Observer):
    def __init__(
        self,
        line: Line,
        settings: HttpSettings,
        metrics: Callable[[], Awaitable[bytes]],
        people: People | None = None,
    ) -> None:
        self._line, self._settings, self._metrics = line, settings, metrics
        self._access = Access(settings, people)
        self._board = Board()
        self.on_node_status(line.node_status)
        for name, status in line.statuses.items():
            self.on_status(name, status)
            if (current := line.current(name)).measurement:
                self.on_measurements([current.measurement])
            self.on_current(name, current)

    def on_node_status(self, status: NodeStatus) -> None:
        self._board.set_node(self._line.name, status.to_json())

    def on_status(self, instrument: str, status: InstrumentStatus | None) -> None:
        self._board.set_status(self._line.name, instrument, status.to_json() if status else None)

    def on_measurements(self, batch: Sequence[Measurement]) -> None:
        last = batch[-1]
        if tile := self._board.tiles.get((self._line.name, last.instrument)):
            qualities = [measurement.quality for measurement in batch]
            self._board.measured(tile, orjson.Fragment(last.payload), last.taken_s, qualities)

    def on_current(self, instrument: str, current: Current) -> None:
        self._board.set_current(self._board.tiles[self._line.name, instrument], current)

    def server(self, certificate: CertificateSettings) -> Server:
        uploads = Uploads()
        routes = [
            *self._routes(),
            *Records(self._line).routes(),
            *uploads.routes(),
            *StandardFiles(self._line, self._caller).routes(),
            *LabCheckRoutes(self._line, self._caller, uploads).routes(),
            *LotRoutes(self._line, certificate).routes(),
            *AuditTrail(self._line).routes(),
        ]
        about = {"kind": "node", "name": self._line.name, "commands": self._settings.commands}
        return Server(
            self._settings, routes, lambda: self._line.health().to_json(), about, self._access
        )

    def _routes(self) -> list[Route]:
        one = "/api/instruments/{name}"
        return [
            Route("GET", "/api/status", self.status, "Overview"),
            Route("POST", "/api/commands", self.node_command, "Reply", "Command"),
            Route("POST", f"{one}/commands", self.instrument_command, "Reply", "Command"),
            Route("GET", f"{one}/procedure/report", self.report, "text/html"),
            Route("GET", f"{one}/advice", self.advice, "Advice"),
            Route("GET", "/metrics", self.metrics, "text/plain"),
            live_route(self._board, self._extras),
        ]

    def _caller(self, request: web.Request) -> Caller:
        if (caller := self._access.caller(request)) is None:
            raise Refusal("unauthorized", "the session has ended; sign in again")
        return caller

    def _extras(self) -> Json:
        return {
            "health": self._line.health().to_json(),
            "certificates": self._line.tile_counts(),
            "advice": {name: advice.to_json() for name, advice in self._line.advice.items()},
        }

    async def status(self, request: web.Request) -> web.Response:
        """The node's status and health, and every instrument's status."""
        return await self._result(request, None, b'{"command":"status"}')

    async def advice(self, request: web.Request) -> web.Response:
        """The present doses of colorants, and any change that is advised."""
        return await self._result(request, request.match_info["name"], b'{"command":"advice"}')

    async def _result(self, request: web.Request, target: str | None, data: bytes) -> web.Response:
        reply = await asyncio.shield(self._line.submit(self._caller(request), target, data))
        if reply.error:
            raise Refusal(**reply.error)
        return replies.json(reply.result)

    async def node_command(self, request: web.Request) -> web.Response:
        """Run a command on the node. The body and the reply are those of MQTT."""
        return await self._command(None, request)

    async def instrument_command(self, request: web.Request) -> web.Response:
        """Run a command on an instrument. The body and the reply are those of MQTT."""
        return await self._command(request.match_info["name"], request)

    async def _command(self, target: str | None, request: web.Request) -> web.Response:
        data = await replies.body(request, LARGEST_COMMAND_BYTES)
        reply = await asyncio.shield(self._line.submit(self._caller(request), target, data))
        status = replies.status_of(reply.error["code"]) if reply.error else 200
        return replies.json(reply.to_json(), status)

    async def report(self, request: web.Request) -> web.Response:
        """The printable report of the fit under review, or else of the active profile."""
        name = request.match_info["name"]
        if (html := await self._line.fit_report(name)) is None:
            raise Refusal(
                "no_report",
                f"{name} has no profile report: no fit is under review, and no report is stored",
            )
        headers = {"Content-Security-Policy": _REPORT_POLICY}
        return web.Response(text=html, content_type="text/html", headers=headers)

    async def metrics(self, request: web.Request) -> web.Response:
        """Prometheus metrics."""
        return web.Response(body=await self._metrics(), headers={"Content-Type": _METRICS_TYPE})
