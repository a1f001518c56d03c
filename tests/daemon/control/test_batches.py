"""The event loop serves its sockets between batches that arrive together."""

import asyncio
import socket

import pytest

from spectrod.control.batches import Batches


@pytest.mark.parametrize("readings", [1, 200])
async def test_a_socket_is_read_between_any_two_batches(readings):
    batches, loop, order = Batches(), asyncio.get_running_loop(), []
    near, far = socket.socketpair()

    async def compute():
        async with batches.computing(readings):
            order.append(b"batch")
            far.send(b"answer")

    with near, far:
        loop.add_reader(near, lambda: order.append(near.recv(100)))
        await asyncio.gather(*(compute() for _ in range(5)))
        loop.remove_reader(near)
    assert order[:9] == [b"batch", b"answer"] * 4 + [b"batch"]


async def test_a_small_batch_does_not_wait_for_a_large_one():
    batches = Batches()
    async with asyncio.timeout(10), batches.computing(200):
        for _ in range(2):
            async with batches.computing(1) as pause:
                assert await pause() is None
