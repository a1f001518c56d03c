"""The server that the daemon and the monitor share: listening, limits, sign-in and the page."""

import asyncio
import logging
import re
import socket
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from aiohttp import web

from spectrod import __version__
from spectrod.core.errors import Refusal
from spectrod.core.fields import Json
from spectrod.core.records import Caller

from . import replies
from .access import Access
from .routes import Handler, Route
from .settings import HttpSettings

_log = logging.getLogger(__name__)
# aiohttp would log a traceback for each malformed request. Our own failures are logged below.
_quiet = logging.getLogger(f"{__name__}.aiohttp")
_quiet.disabled = True

_PAGE = Path(__file__).with_name("static")
_TAG = re.compile(r"[a-z]{2,3}(-[A-Z][a-z]{3})?(-[A-Z]{2})?")
_MOST_CONNECTIONS = 256
_IDLE_S = 30.0
_HANDSHAKE_S = 5.0
_LARGE_BYTES, _MOST_UNSENT_BYTES = 128 << 10, 16 << 20
_HEADERS = {
    "Server": "spectrod",
    "Cache-Control": "no-cache",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
}


class _TurnedAway(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


class Server:
    def __init__(
        self,
        settings: HttpSettings,
        routes: Sequence[Route],
        health: Callable[[], Json],
        about: Json,
        access: Access | None = None,
    ) -> None:
        """`about` tells the page what it is looking at."""
        self._settings, self._health, self._about = settings, health, about
        self._access = access or Access(settings)
        self._routes = [
            *routes,
            Route("GET", "/healthz", self.health, "Health", open=True),
            Route("GET", "/api/session", self.session, "Session", open=True),
            Route("POST", "/api/session", self.sign_in, "Session", "SignIn", open=True),
            Route("DELETE", "/api/session", self.sign_out, "Session", open=True),
            Route("GET", "/api/openapi.json", self.openapi, "application/json"),
            Route("GET", "/api/schemas/{schema}.json", self.schema, "application/json"),
        ]
        self._open = {route.path for route in self._routes if route.open} | {"/", "/languages"}
        self._busy: set[web.RequestHandler] = set()
        self._idle_since: dict[web.RequestHandler, float] = {}
        self._description: Json | None = None
        self._unsent_bytes = 0

    async def run(self, sockets: Sequence[socket.socket]) -> None:
        """Serve on these listening sockets until cancelled."""
        listen = self._settings.listen
        try:
            tls = await asyncio.to_thread(self._settings.tls_context)
        except ValueError as error:
            raise Refusal("tls", str(error)) from None
        runner = web.AppRunner(
            self._application(),
            access_log=None,
            logger=_quiet,
            shutdown_timeout=0.1,
            auto_decompress=False,
            handler_cancellation=True,
            keepalive_timeout=_IDLE_S,
        )
        await runner.setup()
        server = runner.server
        assert server

        def connection() -> asyncio.BaseProtocol:
            # Descriptors that visitors hold are ones that the store and the ports cannot have.
            full = len(server.connections) >= _MOST_CONNECTIONS
            return _TurnedAway() if full and not self._close_idle(server, 1.0) else server()

        listeners = []
        try:
            for each in sockets:
                listeners.append(
                    await asyncio.get_running_loop().create_server(
                        connection,
                        sock=each,
                        ssl=tls,
                        ssl_handshake_timeout=_HANDSHAKE_S if tls else None,
                        # Or a cancel in there would leave a closed socket in the selector.
                        start_serving=False,
                    )
                )
                await listeners[-1].start_serving()
            _log.info("HTTP: listening on %s://%s/", "https" if tls else "http", listen)
            while True:
                await asyncio.sleep(_IDLE_S / 6)
                self._close_idle(server, _IDLE_S)
        finally:
            for listener in listeners:
                listener.close()
            await runner.cleanup()

    def _close_idle(self, server: web.Server, limit_s: float) -> bool:
        """Idle includes half a request, and an answer that is not being read."""
        now, since = time.monotonic(), self._idle_since
        self._idle_since = {c: since.get(c, now) for c in server.connections if c not in self._busy}
        overdue = [c.transport for c, then in self._idle_since.items() if now - then > limit_s]
        for transport in filter(None, overdue):
            transport.abort()
        return any(overdue)

    def _application(self) -> web.Application:
        @web.middleware
        async def answer(request: web.Request, handler: Handler) -> web.StreamResponse:
            self._busy.add(request.protocol)
            try:
                return await self._answer(request, handler)
            finally:
                self._busy.discard(request.protocol)
                self._idle_since.pop(request.protocol, None)

        async def index(request: web.Request) -> web.FileResponse:
            return web.FileResponse(_PAGE / "index.html")

        tags = sorted(
            file.stem for file in _PAGE.glob("languages/*.js") if _TAG.fullmatch(file.stem)
        )

        async def languages(request: web.Request) -> web.StreamResponse:
            return web.json_response(tags)

        async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
            for name, value in _HEADERS.items():
                response.headers.setdefault(name, value)
            response.headers["Server"] = _HEADERS["Server"]

        app = web.Application(middlewares=[answer])
        app.on_response_prepare.append(add_headers)
        for route in self._routes:
            # The default pattern leaves out braces, which a name may hold.
            path = route.path.replace("{name}", "{name:[^/]+}")
            app.router.add_route(route.method, path, route.handler)
        app.router.add_head("/healthz", self.health)
        app.router.add_get("/", index)
        app.router.add_get("/languages", languages)
        app.router.add_static("/static", _PAGE)
        return app

    async def _answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            self._access.screen(request)
            resource = request.match_info.route.resource
            is_open = request.path in self._open or isinstance(resource, web.StaticResource)
            if not (is_open or self._access.admits(request)):
                raise Refusal("unauthorized", "expected the header `Authorization: Bearer TOKEN`")
            return await self._within_memory(request, await handler(request))
        except Refusal as refusal:
            return replies.refused(refusal)
        except web.HTTPMethodNotAllowed as error:
            allowed = ", ".join(sorted(error.allowed_methods))
            response = replies.refused(
                Refusal(
                    "wrong_method",
                    f"this route does not take that method; expected one of: {allowed}",
                )
            )
            response.headers["Allow"] = allowed
            return response
        except (web.HTTPNotFound, web.HTTPForbidden):
            return replies.refused(
                Refusal("not_found", "there is no such route; see /api/openapi.json for the routes")
            )
        except ConnectionError:
            raise
        except Exception:
            _log.exception("HTTP: %s %s failed", request.method, request.path[:100])
            return replies.refused(Refusal("internal", "the request failed; see the log"))

    async def _within_memory(
        self, request: web.Request, response: web.StreamResponse
    ) -> web.StreamResponse:
        """Large answers are sent from here, so that those which nobody reads cannot pile up."""
        body = response.body if isinstance(response, web.Response) else None
        if not isinstance(body, bytes) or len(body) < _LARGE_BYTES:
            return response
        if self._unsent_bytes > _MOST_UNSENT_BYTES:
            raise Refusal("busy", "too many large answers are waiting to be read")
        self._unsent_bytes += len(body)
        try:
            async with replies.streaming(request, response), asyncio.timeout(_IDLE_S):
                await response.write_eof()
        finally:
            self._unsent_bytes -= len(body)
        return response

    async def health(self, request: web.Request) -> web.Response:
        """200 while the daemon can do its job, or else 503. A signed-in caller gets details."""
        health = self._health()
        if not self._access.admits(request):
            health = {key: health[key] for key in ("ok", "status")}
        return replies.json(health, 200 if health["ok"] else 503)

    def _session(self, caller: Caller | None) -> web.Response:
        state: Json = {
            "signed_in": caller is not None,
            "needs_token": self._access.needs_sign_in,
            **({"takes_passwords": True} if self._access.takes_passwords else {}),
        }
        if caller:
            state |= {**self._about, "version": __version__}
        if caller and caller.user:
            state |= {"user": caller.user, "role": caller.role}
        return replies.json(state)

    async def session(self, request: web.Request) -> web.Response:
        """Whether the caller is signed in, and as whom. It renews a display's cookie."""
        response = self._session(caller := self._access.caller(request))
        if caller:
            await self._access.renew_session(request, response, caller)
        return response

    async def sign_in(self, request: web.Request) -> web.Response:
        """Sign in with a `token`, or a `user` and a `password`, and get a cookie."""
        response = self._session(caller := await self._access.check_sign_in(request))
        await self._access.begin_session(request, response, caller)
        return response

    async def sign_out(self, request: web.Request) -> web.Response:
        """End the session."""
        response = self._session(None if self._access.needs_sign_in else Caller("http"))
        await self._access.end_session(request, response)
        return response

    async def openapi(self, request: web.Request) -> web.Response:
        """This API, in OpenAPI 3.1."""

        def describe() -> Json:
            from .openapi import describe

            return describe(self._routes, self._access.needs_sign_in)

        self._description = self._description or await asyncio.to_thread(describe)
        return replies.json(self._description)

    async def schema(self, request: web.Request) -> web.Response:
        """The JSON Schema of one kind of message, the same over HTTP and MQTT."""

        def schema() -> Json:
            from .openapi import json_schema

            return json_schema(request.match_info["schema"])

        return replies.json(await asyncio.to_thread(schema))
