"""The plant view: every node on a broker, from MQTT alone. It publishes nothing."""

import asyncio
import secrets
import signal
from typing import cast

from aiohttp import web

from spectrod.core.fields import Json
from spectrod.core.tasks import first_of
from spectrod.outputs.broker.brokers import Brokers
from spectrod.outputs.broker.session import BrokerError, Session
from spectrod.outputs.broker.settings import MqttSettings
from spectrod.outputs.http import replies
from spectrod.outputs.http.live import live_route
from spectrod.outputs.http.routes import Route
from spectrod.outputs.http.server import Server
from spectrod.outputs.http.settings import HttpSettings
from spectrod.outputs.ports import listening

from .agreement import agreement
from .plant import TOPICS, Plant

_COMPARE_EVERY_S = 1.0
_AGE_EVERY_S = 0.25


class _Monitor:
    def __init__(self, mqtt: MqttSettings) -> None:
        self._plant = Plant(mqtt.prefixed(""))
        self._topics = [mqtt.prefixed(topic) for topic in TOPICS]
        self._brokers = Brokers(mqtt, f"spectrod-monitor-{secrets.token_hex(3)}")
        self._subscribed = False
        self._agreement: list[Json] = []

    async def listen(self) -> None:
        await self._brokers.keep_connected(self._serve, lambda: None)

    async def _serve(self, session: Session) -> None:
        self._plant.reconnected()
        session.on_message = self._plant.hear
        try:
            await first_of(lost=session.until_lost(), subscribe=self._subscribe(session))
        finally:
            self._subscribed = False

    async def _subscribe(self, session: Session) -> None:
        for topic in self._topics:
            if not await session.subscribe(topic):
                raise BrokerError(f"the broker refuses the subscription to {topic}; check its ACL")
        self._subscribed = True
        await asyncio.Event().wait()

    async def compare(self) -> None:
        compared = None
        while True:
            if (statuses := self._plant.verified()) != compared:
                self._agreement = await asyncio.to_thread(agreement, statuses)
                compared = statuses
            await asyncio.sleep(_COMPARE_EVERY_S)

    async def age_verdicts(self) -> None:
        while True:
            await asyncio.sleep(_AGE_EVERY_S)
            self._plant.withdraw_stale_verdicts()

    def health(self) -> Json:
        ok = self._subscribed
        return {
            "ok": ok,
            "status": "ok" if ok else "failing",
            "problems": [] if ok else ["no broker is connected"],
            "connected": {"mqtt": ok},
        }

    def _extras(self) -> Json:
        return {
            "broker": {"connected": self._subscribed},
            "ignored": self._plant.ignored,
            "agreement": self._agreement,
        }

    def routes(self) -> list[Route]:
        return [
            Route("GET", "/api/status", self.status, "Plant"),
            live_route(self._plant.board, self._extras),
        ]

    async def status(self, request: web.Request) -> web.Response:
        """Every node and instrument that has been heard of, and how well they agree."""
        board = self._plant.board
        nodes = {name: {**status, "instruments": {}} for name, status in board.nodes.items()}
        for (node, name), tile in board.tiles.items():
            own = nodes.setdefault(node, {"state": "offline", "instruments": {}})["instruments"]
            current = {"verdict": tile.verdict, "reason": tile.reason}
            own[name] = {
                **cast(Json, tile.status),
                "measurement": tile.measurement,
                "current": current,
            }
        return replies.json({**self._extras(), "nodes": nodes})


async def run(mqtt: MqttSettings, http: HttpSettings) -> None:
    """Until SIGINT or SIGTERM."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    monitor = _Monitor(mqtt)
    server = Server(http, monitor.routes(), monitor.health, {"kind": "plant", "commands": False})
    async with listening(http.listen, "listen") as sockets:
        await first_of(
            http=server.run(sockets),
            mqtt=monitor.listen(),
            compare=monitor.compare(),
            age=monitor.age_verdicts(),
            stop=stop.wait(),
        )
