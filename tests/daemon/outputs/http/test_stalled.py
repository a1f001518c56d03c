"""Clients that stop reading hold a bounded amount, for a bounded time."""

import asyncio
import socket
from contextlib import AsyncExitStack, asynccontextmanager

import aiohttp
import pytest
from aiohttp import web

from spectrod.core.errors import Refusal
from spectrod.core.tasks import cancel
from spectrod.outputs.http import live as _live
from spectrod.outputs.http import replies
from spectrod.outputs.http.board import Board
from spectrod.outputs.http.routes import Route
from spectrod.outputs.http.server import Server
from spectrod.outputs.http.settings import HttpSettings
from spectrod.outputs.ports import listening
from support.waiting import DEADLINE_S, free_port

LARGE = 9 << 20  # more than the kernel's buffers take


async def until(condition):
    async with asyncio.timeout(DEADLINE_S):
        while not await condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


@asynccontextmanager
async def serving(route):
    """Gives a client, and a function that asks for the route and then reads no more."""
    port = free_port()
    settings = HttpSettings(listen=f"127.0.0.1:{port}")
    server = Server(settings, [route], dict, {})
    async with AsyncExitStack() as stack:
        sockets = await stack.enter_async_context(listening(settings.listen, "listen"))
        stack.push_async_callback(cancel, [asyncio.create_task(server.run(sockets))])

        async def stall():
            loop, client = asyncio.get_running_loop(), stack.enter_context(socket.socket())
            client.setblocking(False)
            await loop.sock_connect(client, ("127.0.0.1", port))
            await loop.sock_sendall(client, b"GET %b HTTP/1.0\r\n\r\n" % route.path.encode())
            assert (await loop.sock_recv(client, 12)).endswith(b"200")
            return client

        yield (
            await stack.enter_async_context(aiohttp.ClientSession(f"http://127.0.0.1:{port}")),
            stall,
        )


async def status(client, path):
    async with client.get(path) as response:
        return response.status


async def answers(client, path):
    return await status(client, path) == 200


async def test_unread_answers_cannot_pile_up():
    async def large(request):
        return web.Response(body=bytes(LARGE))

    async with serving(Route("GET", "/large", large, "*/*")) as (client, stall):
        first, _ = await stall(), await stall()
        assert await status(client, "/large") == 503
        assert await status(client, "/api/session") == 200
        first.close()
        await until(lambda: answers(client, "/large"))


async def test_a_stalled_viewer_loses_its_place(monkeypatch):
    monkeypatch.setattr(_live, "_MOST_VIEWERS", 1)
    monkeypatch.setattr(_live, "_PERIOD_S", 0.01)
    board = Board()
    async with serving(_live.live_route(board, dict)) as (client, stall):
        await stall()
        assert await status(client, "/live") == 503
        monkeypatch.setattr(replies, "_STALLED_S", 0.05)
        board.set_node("node", {"state": "x" * LARGE})
        await until(lambda: answers(client, "/live"))


async def test_half_an_export_does_not_look_whole():
    async def broken(request):
        async with replies.streaming(request, web.StreamResponse()) as send:
            await send(b"id,400\n")
            raise Refusal("store_corrupt", "a page cannot be read")

    async with serving(Route("GET", "/export", broken, "*/*")) as (client, _):
        with pytest.raises(aiohttp.ClientError):
            async with client.get("/export") as response:
                await response.read()
