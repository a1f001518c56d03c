"""The daemon's hold on the OPC UA process: its port, its start and its end."""

import asyncio
import os
import socket
import sys
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress

import orjson

from spectrod.core.errors import Refusal

from .messages import LONGEST_LINE_BYTES, Setup, ToDaemon, ToServer, encode

_START_S, _SILENT_S, _GOODBYE_S = 120.0, 10.0, 1.0
_KEPT_BYTES = 2 << 10


class Child:
    def __init__(
        self,
        process: asyncio.subprocess.Process,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        self._process, self._reader, self._writer = process, reader, writer
        self._last_words = asyncio.create_task(self._read_errors(), name="opcua errors")
        self.loaded = self.serving = False

    def send(self, message: ToServer) -> None:
        if not self._writer.is_closing():
            self._writer.write(encode(message))

    async def drain(self) -> None:
        with suppress(ConnectionError):  # `receive` says why
            await self._writer.drain()

    async def receive(self) -> ToDaemon:
        """Raises `Refusal` once the child has ended or hangs."""
        limit_s = _SILENT_S if self.loaded else _START_S
        try:
            line = await self._line(limit_s)
        except TimeoutError:
            raise Refusal("opcua", f"the server was silent for {limit_s:g} s") from None
        if not line.endswith(b"\n"):
            await self.end()
            status = self._process.returncode or 0
            how = f"status {status}" if status >= 0 else f"signal {-status}"
            words = self._last_words.result() if self._last_words.done() else ""
            raise Refusal("opcua", f"the server ended with {how}{words and ': '}{words}")
        message: ToDaemon = orjson.loads(line)
        if message["kind"] == "alive":
            self.loaded, self.serving = True, message["listening"]
        return message

    async def _line(self, limit_s: float) -> bytes:
        with suppress(ConnectionError):
            # Twice, since the first may run out while it is the daemon that stands still.
            with suppress(TimeoutError):
                async with asyncio.timeout(limit_s - 1):
                    return await self._reader.readline()
            async with asyncio.timeout(1):
                return await self._reader.readline()
        return b""

    async def _read_errors(self) -> str:
        assert self._process.stderr
        kept = b""
        while data := await self._process.stderr.read(_KEPT_BYTES):
            kept = (kept + data)[-_KEPT_BYTES:]
        return kept.decode(errors="replace").strip().rpartition("\n")[2]

    async def end(self) -> None:
        """With the channel closed, a serving child tells its subscribers and exits."""
        self._writer.transport.abort()
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._process.wait(), _GOODBYE_S if self.serving else 0.1)
        finally:
            self.serving = False
            with suppress(ProcessLookupError):
                self._process.kill()
        await asyncio.wait([asyncio.create_task(self._process.wait())], timeout=0.4)
        await asyncio.wait([self._last_words], timeout=0.1)


@asynccontextmanager
async def started(setup: Setup, listeners: list[socket.socket]) -> AsyncIterator[Child]:
    """It takes over the listeners, and fills in the descriptors of `setup`."""
    ours, theirs = socket.socketpair()
    with ours:
        with ExitStack() as handed_over:
            descriptors = [handed_over.enter_context(s).fileno() for s in (theirs, *listeners)]
            setup["channel_fd"], *setup["listener_fds"] = descriptors
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", f"{__package__}.server", orjson.dumps(setup)),
                stdin=asyncio.subprocess.DEVNULL,
                stdout=asyncio.subprocess.DEVNULL,
                stderr=asyncio.subprocess.PIPE,
                pass_fds=descriptors,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                # Alone in its group, a stopped child is woken by the kernel when the daemon dies.
                process_group=0,
            )
        child = Child(process, *await asyncio.open_connection(sock=ours, limit=LONGEST_LINE_BYTES))
        try:
            yield child
        finally:
            await child.end()
