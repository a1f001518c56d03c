"""Taking a TCP port before its server is loaded, so that a port in use is known at once."""

import asyncio
import errno
import os
import socket
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from typing import Any

from spectrod.core.errors import Refusal

from .network import Address

_NO_SUCH_FAMILY = errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL


async def bind(address: Address, key: str, *, ipv6_only: bool = False) -> list[socket.socket]:
    """A socket for each of the host's addresses. `key` names it in the config."""
    try:
        found = await asyncio.get_running_loop().getaddrinfo(*address, type=socket.SOCK_STREAM)
        with ExitStack() as stack:
            bound = []
            # IPv4 first: `localhost` may name an IPv6 address on a computer that has none.
            for family, _, _, _, where in sorted(set(found), key=lambda each: each[0]):
                try:
                    bound.append(stack.enter_context(_bound(family, where, ipv6_only)))
                except OSError as error:
                    if not (bound and error.errno in _NO_SUCH_FAMILY):
                        raise
            stack.pop_all()
            return bound
    except (OSError, UnicodeError) as error:
        raise _refusal(address, key, error) from None


def _bound(family: socket.AddressFamily, where: Any, ipv6_only: bool) -> socket.socket:
    sock = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if ipv6_only and family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        sock.bind(where)
    except OSError:
        sock.close()
        raise
    return sock


@asynccontextmanager
async def listening(address: Address, key: str) -> AsyncIterator[list[socket.socket]]:
    """Clients may connect at once, and wait until a server takes these sockets."""
    with ExitStack() as stack:
        sockets = [stack.enter_context(each) for each in await bind(address, key, ipv6_only=True)]
        try:
            for each in sockets:
                each.listen()
        except OSError as error:
            raise _refusal(address, key, error) from None
        yield sockets


def _refusal(address: Address, key: str, error: Exception) -> Refusal:
    number = getattr(error, "errno", None) or 0
    reason = os.strerror(number).lower() if number > 0 else "there is no such host"
    return Refusal("port", f"cannot listen on {address}: {reason}; check `{key}`")
