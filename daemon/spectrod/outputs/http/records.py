"""Routes that read the store: measurements, events, trends and exports."""

import re
from contextlib import aclosing
from typing import Literal

from aiohttp import web

from spectrod.control.line import Line
from spectrod.core.errors import Refusal
from spectrod.core.fields import Label, Model
from spectrod.store.export import FORMATS
from spectrod.store.history import Filter
from spectrod.store.trend import TrendQuery

from . import replies
from .routes import Before, Limit, Route

_MOST_EXPORTS = 2


class MeasurementQuery(Filter):
    before: Before = None
    limit: Limit = 100


class ExportQuery(Filter):
    format: Literal["csv", "xlsx", "json", "cgats", "cxf", "qtx"] = "csv"
    """The format of the file."""


class EventQuery(Model):
    instrument: Label | None = None
    """Only this instrument's events, and the node's own."""
    before: Before = None
    limit: Limit = 100


def _filter(query: Filter) -> Filter:
    return Filter(**{key: getattr(query, key) for key in Filter.model_fields})


class Records:
    def __init__(self, line: Line) -> None:
        self._line, self._history = line, line.history
        self._exports = 0

    def routes(self) -> list[Route]:
        return [
            Route("GET", "/api/measurements", self.measurements, "Page", query=MeasurementQuery),
            Route("GET", "/api/export", self.export, "*/*", query=ExportQuery),
            Route("GET", "/api/events", self.events, "EventPage", query=EventQuery),
            Route("GET", "/api/instruments/{name}/trend", self.trend, "Trend", query=TrendQuery),
        ]

    async def measurements(self, request: web.Request) -> web.Response:
        """Stored `measurements`, newest first, and `next` for the next page."""
        query = replies.query(request, MeasurementQuery)
        rows = await self._history.measurements(_filter(query), query.before, query.limit + 1)
        return replies.page("measurements", rows, query.limit)

    async def events(self, request: web.Request) -> web.Response:
        """Stored `events`, newest first, and `next` for the next page."""
        query = replies.query(request, EventQuery)
        rows = await self._history.events(query.instrument, query.before, query.limit + 1)
        return replies.page("events", rows, query.limit)

    async def trend(self, request: web.Request) -> web.Response:
        """For each step of time: the count, the rejects, and the extremes of ΔE, ΔL, Δa and Δb."""
        name, query = request.match_info["name"], replies.query(request, TrendQuery)
        if name not in self._line.statuses and not self._history.last_seq(name):
            raise Refusal("unknown_instrument", "there is no such instrument, now or in the store")
        return replies.json(await self._history.trend(name, query))

    async def export(self, request: web.Request) -> web.StreamResponse:
        """Every measurement that matches, as a file. After a failure, the connection is cut.

        The file's name ends in `-incomplete` if a lot's first measurements are no longer stored.
        """
        query = replies.query(request, ExportQuery)
        is_cut = query.lot and await self._history.has_lost_its_start(query.lot, query.instrument)
        if self._exports >= _MOST_EXPORTS:
            raise Refusal(
                "busy",
                f"{_MOST_EXPORTS} exports are already running; try again when one has finished",
            )
        format = FORMATS[query.format]
        stem = "-".join(filter(None, ("spectrod", query.instrument, query.lot)))
        stem += "-incomplete" if is_cut else ""
        file_name = re.sub(r"[^A-Za-z0-9._-]+", "_", stem) + format.suffix
        response = web.StreamResponse(
            headers={
                "Content-Type": format.content_type,
                "Content-Disposition": f'attachment; filename="{file_name}"',
            }
        )
        self._exports += 1
        try:
            async with aclosing(self._history.export(_filter(query), query.format)) as pieces:
                first = await anext(pieces, b"")  # until here a refusal can still be answered
                async with replies.streaming(request, response) as send:
                    await send(first)
                    async for piece in pieces:
                        await send(piece)
        finally:
            self._exports -= 1
        return response
