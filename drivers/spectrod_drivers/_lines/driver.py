"""A sensor that prints one spectrum per line, by itself or when triggered."""

import asyncio
import math
import time
from collections.abc import Mapping, Sequence

import numpy as np

from .._driver import Frame, Identity, Position
from .._errors import BadReading, InstrumentFault, LinkError, Status
from .._link import NoReply
from .._port import PortDriver
from .._printed import LONE_SPIKE
from .answers import AnswerTimes, Exchange
from .labels import Labels
from .lost_byte import split_fields
from .position import PositionFields
from .protocol import Parser, Splitter, fits_better_longer, may_be_cut
from .settings import LinesSettings

_BATCH_LINES, _BATCH_VALUES = 256, 131_072
_BYTES_PER_VALUE = 6
_MAX_WAITING_VALUES = 2_000_000
_MAX_BACKLOG_BYTES = 16_000_000
_FULL_READ_BYTES = 4000  # a tty hands over 4 kB at a time
_POLL_S = 0.01
_ROOM_FOR_LABELS = 100  # as values
_DOUBT_NS = 1_000_000_000

_CUT_AT_START = Status("cut_short", "the connection began in the middle of a line")
_CUT_AT_END = Status("cut_short", "the connection ended in the middle of a line")
_UNREQUESTED = Status(
    "unrequested",
    "a line came that was not the answer to a trigger",
    "leave out `trigger` if the sensor sends by itself",
)

# By port. The answer that one connection gave up on may reach the next, ahead of its own.
_TIMES_OF_BROKEN_LINKS: dict[str, AnswerTimes] = {}


class LinesDriver(PortDriver[LinesSettings]):
    Settings = LinesSettings

    def __init__(self, settings: LinesSettings, bookmarks: Mapping[str, str] | None = None) -> None:
        super().__init__(settings, bookmarks)
        self._count = len(settings.wavelengths)
        self._batch = max(min(_BATCH_LINES, _BATCH_VALUES // self._count), 2)
        self._labels = Labels(settings.labels) if settings.labels else None
        fields, at_end = settings.position_fields, settings.position_at == "end"
        self._positions = PositionFields(fields, at_end=at_end) if fields else None
        self._starts_with_position = bool(fields) and not (at_end or self._labels)
        self._splitter = self._new_splitter()
        spectrum_nm = () if settings.has_few_channels else settings.wavelengths
        self._parser = Parser(self._count, settings.unit, spectrum_nm)
        self._lines: list[bytes] = []
        self._times_ns: list[int] = []
        self._opened_ns = 0
        self._heard_at = 0.0
        self._asked_s = -math.inf
        self._times = AnswerTimes()
        # Until a stream's first line has been judged, or a trigger has had one clean answer.
        self._in_doubt = True
        self._identity = Identity(
            model="lines",
            wavelengths_nm=np.array(settings.wavelengths),
            unit="counts" if settings.unit == "counts" else "reflectance",
            specular=settings.specular,
            full_scale=settings.full_scale,
            few_channels=settings.has_few_channels,
        )

    def _new_splitter(self) -> Splitter:
        return Splitter(self._count + (_ROOM_FOR_LABELS if self._labels else 0))

    @property
    def streams(self) -> bool:
        return self.settings.trigger is None

    async def open(self) -> Identity:
        await self.connect(115200)
        self.link._make_room(self._batch * self._count * _BYTES_PER_VALUE)
        self._opened_ns, self._heard_at = time.time_ns(), time.monotonic()
        if not self.streams:
            self._times = _TIMES_OF_BROKEN_LINKS.get(self.settings.port, self._times)
            await self.link.drain()
        return self._identity

    async def measure(self) -> Frame:
        trigger = self.settings.trigger
        reading = await (self._next_in_stream() if trigger is None else self._ask(trigger))
        if isinstance(reading, BadReading):
            raise reading
        return reading

    async def wait(self) -> None:
        if self._lines and not self._first_is_held():
            return
        limits_s = [_DOUBT_NS / 1e9] if self._lines else []
        if self.settings.silence_s is not None:
            limits_s.append(self._heard_at + self.settings.silence_s - time.monotonic())
        await self.link.wait(min(limits_s, default=None))

    async def collect(self) -> Sequence[Frame | BadReading]:
        self._pull(self._batch)
        if not self._lines:
            return self._nothing_waiting()
        if not self.streams:
            self._doubt_the_step()
            return [BadReading(_UNREQUESTED) for _ in self._take(0, self._batch)]
        if self._in_doubt:
            if self._first_is_held():
                self._check_silence()
                return ()
            if self._starts_with_position:
                return self._take_first_with_position()
            cut = self._first_is_cut()
            self._in_doubt = False
            if cut:
                del self._lines[0], self._times_ns[0]
                return [BadReading(_CUT_AT_START), *self._take(0, self._batch - 1)]
        return self._take(0, self._batch)

    def _nothing_waiting(self) -> Sequence[BadReading]:
        if not self.link.alive and self._splitter.tail.strip():
            self._splitter.tail = b""
            return [BadReading(_CUT_AT_END)]
        self.link.check()
        self._check_silence()
        return ()

    def _check_silence(self) -> None:
        silence_s = self.settings.silence_s
        if silence_s is not None and time.monotonic() - self._heard_at >= silence_s:
            message = f"nothing from {self.link.port} for {silence_s:g} s"
            raise LinkError(Status("no_reply", message, "check the sensor's power and cable"))

    def _pull(self, wanted: int) -> bool:
        """Move whole lines out of the link until `wanted` are waiting; whether they are."""
        while len(self._lines) < wanted and (chunk := self.link.take_chunk()):
            lines = self._splitter.feed(chunk[0])
            if self._labels:
                lines = self._labels.feed(lines)
            self._lines += lines
            self._times_ns += [chunk[1]] * len(lines)
            self._heard_at = time.monotonic()
        return len(self._lines) >= wanted

    def _take(self, start: int, count: int) -> list[Frame | BadReading]:
        part = slice(start, start + count)
        lines, places = self._lines[part], None
        if self._positions and lines:
            split = [self._positions.split(line) for line in lines]
            places, lines = [place for place, _ in split], [rest for _, rest in split]
        rows, doubted = self._parser.parse_and_doubt(lines)
        times_ns = self._times_ns[part]
        del self._lines[part], self._times_ns[part]
        identity = self._identity
        readings = [
            row if isinstance(row, BadReading) else Frame(row, identity, time_ns)
            for row, time_ns in zip(rows, times_ns, strict=True)
        ]
        for index in doubted:
            if isinstance(frame := readings[index], Frame):
                frame.warnings = (LONE_SPIKE,)
        for index, place in enumerate(places or ()):
            if isinstance(place, BadReading):
                readings[index] = place
            elif isinstance(frame := readings[index], Frame):
                frame.position = place
        return readings

    def _take_first_with_position(self) -> list[Frame | BadReading]:
        """If the connection began within its first number, its spectrum is still whole."""
        first, *following = ((split_fields(line) or [b""])[0] for line in self._lines[:2])
        at_once = self._times_ns[0] - self._opened_ns < _DOUBT_NS
        cut = fits_better_longer(first, following[0]) if following else at_once
        self._in_doubt, readings = False, self._take(0, self._batch)
        if cut and isinstance(readings[0], Frame):
            readings[0].position = Position()
        return readings

    def _first_is_cut(self) -> bool:
        if self._labels:  # a number that has its label has its start
            return False
        if self._starts_with_position:
            return False
        if len(self._lines) > 1:
            return may_be_cut(self._lines[0], self._lines[1])
        # A lone line that came well after the connection was made was not cut by it.
        came_ns = self._times_ns[0]
        if min(came_ns - self._opened_ns, time.time_ns() - came_ns) >= _DOUBT_NS:
            return False
        return may_be_cut(self._lines[0])

    def _first_is_held(self) -> bool:
        """A doubtful first line waits for the second, which may speak for it."""
        alone = self.streams and self._in_doubt and len(self._lines) == 1 and self.link.alive
        return alone and self._first_is_cut()

    async def _await_line(self, index: int, timeout_s: float) -> None:
        await self.link.read(lambda _: self._pull(index + 1) or None, timeout_s)

    async def _catch_up(self) -> None:
        """Take in what has already come, including any backlog that the kernel holds."""
        most = max(_MAX_WAITING_VALUES // self._count, self._batch)
        # Blank lines, and a line without end, count only as bytes.
        at_most_bytes = self.link.received + _MAX_BACKLOG_BYTES
        while True:
            if self._pull(most) or self.link.received > at_most_bytes:
                message = "so many lines are waiting that the next new one cannot be found"
                raise InstrumentFault(Status("backlog", message, "make the sensor send less often"))
            before = self.link.received
            for _ in range(2):  # the loop polls the port between these two turns
                await asyncio.sleep(0)
            if self.link.received - before < _FULL_READ_BYTES:
                self._pull(most)
                return

    async def _next_in_stream(self) -> Frame | BadReading:
        await self._catch_up()
        begun = self._splitter.tail.strip() or (self._labels and self._labels.has_begun)
        index = len(self._lines) + bool(begun)
        timeout_s = self.settings.timeout_s
        try:
            await self._await_line(index, timeout_s)
            if index == 0 and self._in_doubt and not self._labels:
                self._in_doubt = self._starts_with_position or may_be_cut(self._lines[0])
                index = int(self._in_doubt)
                await self._await_line(index, timeout_s)
        except NoReply:
            message = f"no line from {self.link.port} within {timeout_s:g} s"
            raise InstrumentFault(Status("no_reading", message, "check the sensor")) from None
        return self._take(index, 1)[0]

    async def _ask(self, trigger: str) -> Frame | BadReading:
        request, timeout_s = trigger.encode(), self.settings.timeout_s
        await self._catch_up()
        if self._splitter.tail:
            await self.link.drain()
            self._splitter = self._new_splitter()
        if self._labels:
            self._labels.forget()
        self._doubt_the_step()
        index, before_s, self._asked_s = len(self._lines), self._asked_s, time.monotonic()
        exchange = Exchange(
            self._times, timeout_s, self._asked_s - before_s, in_doubt=self._in_doubt
        )
        self.link.send(request if request.endswith((b"\n", b"\r")) else request + b"\n")
        echoed = False
        while not exchange.is_flooded:
            if not exchange.lines:
                await self._await_answer(index, timeout_s)
            elif not await self._line_comes(index, self._asked_s + exchange.listen_until_s):
                break
            line, (reading,) = self._lines[index], self._take(index, 1)
            if isinstance(reading, Frame) or self._is_like_a_spectrum(line):
                exchange.add_spectrum(reading, time.monotonic() - self._asked_s)
            elif line == request.strip() and not echoed:
                echoed = True
            else:
                exchange.add_message(reading)
        reading = exchange.conclude()
        _TIMES_OF_BROKEN_LINKS.pop(self.settings.port, None)
        self._in_doubt = isinstance(reading, BadReading)
        return reading

    async def _await_answer(self, index: int, timeout_s: float) -> None:
        try:
            await self._await_line(index, timeout_s)
        except (NoReply, asyncio.CancelledError):
            _TIMES_OF_BROKEN_LINKS[self.settings.port] = self._times
            raise

    async def _line_comes(self, index: int, deadline_s: float) -> bool:
        # In steps, since a read that runs out of time would put the link out of step.
        for _ in range(math.ceil((deadline_s - time.monotonic()) / _POLL_S)):
            if self._pull(index + 1) or not self.link.alive or time.monotonic() > deadline_s:
                break
            await self.link.pause(_POLL_S)
        return self._pull(index + 1)

    def _doubt_the_step(self) -> None:
        """A spectrum that nobody asked for may mean that answers run one behind."""
        self._in_doubt = self._in_doubt or any(map(self._is_like_a_spectrum, self._lines))

    def _is_like_a_spectrum(self, line: bytes) -> bool:
        """Whether it has about the right count of numbers, as a damaged answer has."""
        numbers = sum(field[-1:].isdigit() for field in split_fields(line))
        return numbers >= 0.7 * self._count
