"""Sharing the event loop between sources that flood and everything else."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext

Pause = Callable[[], Awaitable[None]]

_SMALL_BATCH = 16


class Batches:
    """A node's large batches wait for each other. A small one waits for nothing."""

    def __init__(self) -> None:
        self._room = asyncio.Semaphore(4)
        self._computing = asyncio.Lock()

    def until_committed(self, readings: int) -> AbstractAsyncContextManager[None]:
        """Bounds the memory of measurements that await their commit."""
        return self._room if readings > _SMALL_BATCH else nullcontext()

    def computing(self, readings: int) -> AbstractAsyncContextManager[Pause]:
        """Gives what to await between two steps, so that delivery and commands go on."""
        return self._alone() if readings > _SMALL_BATCH else nullcontext(_no_pause)

    @asynccontextmanager
    async def _alone(self) -> AsyncIterator[Pause]:
        async with self._computing:
            await _pause()
            yield _pause
            await _pause()


async def _pause() -> None:
    # A task that yields once goes on before the sockets are served.
    await asyncio.sleep(0)
    await asyncio.sleep(0)


async def _no_pause() -> None:
    pass
