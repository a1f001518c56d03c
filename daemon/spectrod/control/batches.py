"""Sharing the event loop between busy sources and everything else."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext

Pause = Callable[[], Awaitable[None]]

_SMALL_BATCH = 16


class Batches:
    """Batches are computed in separate turns of the loop, so that delivery and commands go on.

    A small one never waits for a large one.
    """

    def __init__(self) -> None:
        self._room = asyncio.Semaphore(4)
        self._large, self._small = asyncio.Lock(), asyncio.Lock()
        self._is_turn_used = False

    def until_committed(self, readings: int) -> AbstractAsyncContextManager[None]:
        """Bounds the memory of measurements that await their commit."""
        return self._room if readings > _SMALL_BATCH else nullcontext()

    def computing(self, readings: int) -> AbstractAsyncContextManager[Pause]:
        """Gives what to await between two steps."""
        if readings > _SMALL_BATCH:
            return self._in_steps()
        if self._is_turn_used or self._small.locked():
            return self._in_a_later_turn()
        self._is_turn_used = True
        asyncio.get_running_loop().call_soon(self._begin_turn)
        return nullcontext(_no_pause)

    def _begin_turn(self) -> None:
        self._is_turn_used = False

    @asynccontextmanager
    async def _in_steps(self) -> AsyncIterator[Pause]:
        async with self._large:
            await _pause()
            yield _pause
            await _pause()

    @asynccontextmanager
    async def _in_a_later_turn(self) -> AsyncIterator[Pause]:
        async with self._small:
            await _pause()
            yield _no_pause


async def _pause() -> None:
    # A task that yields once goes on before the sockets are served.
    await asyncio.sleep(0)
    await asyncio.sleep(0)


async def _no_pause() -> None:
    pass
