"""The daemon as a process: signals, reloading, and what systemd expects to hear."""

import asyncio
import logging
import os
import signal
import socket
from contextlib import suppress

from spectrod import __version__
from spectrod.core.errors import Refusal
from spectrod.core.tasks import cancel
from spectrod.store.store import Store

from .config import Config, ConfigError, load_config
from .log import Log
from .node import Node
from .runtime import end_starting, keep_giving_back

_log = logging.getLogger(__name__)

_STOP_TIMEOUT_S = 4.0


def _notify(message: str) -> None:
    """sd_notify(3)."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), address.replace("@", "\0", address.startswith("@")))


async def serve(config: Config, store: Store, log: Log) -> None:
    """Run until SIGTERM or SIGINT."""
    loop = asyncio.get_running_loop()
    stop, reload = asyncio.Event(), asyncio.Event()
    loop.add_signal_handler(signal.SIGTERM, stop.set)
    loop.add_signal_handler(signal.SIGINT, stop.set)
    loop.add_signal_handler(signal.SIGHUP, reload.set)
    with suppress(OSError):  # only `spectrod reload` needs it
        (config.data_dir / "spectrod.pid").write_text(f"{os.getpid()}\n")
    node = Node(config, store)
    await node.start()
    _log.info("spectrod %s runs %s from %s", __version__, node.name, config.path)
    _notify("READY=1")
    end_starting()
    tasks = [
        asyncio.create_task(keep_giving_back(), name="memory"),
        asyncio.create_task(_reload_when_asked(node, log, reload), name="reload"),
        asyncio.create_task(_feed_the_watchdog(node), name="watchdog"),
    ]
    await stop.wait()
    _notify("STOPPING=1")
    await cancel(tasks, 0.2)
    stopping = asyncio.create_task(node.stop(), name="stop")
    done, _ = await asyncio.wait([stopping], timeout=_STOP_TIMEOUT_S)
    if done:
        stopping.result()
        await asyncio.wait([loop.run_in_executor(None, store.close)], timeout=0.5)
    _log.info("stopped" if done else "stopped without waiting longer; what was committed is safe")


async def _reload_when_asked(node: Node, log: Log, asked: asyncio.Event) -> None:
    while True:
        await asked.wait()
        asked.clear()
        try:
            config = await asyncio.to_thread(load_config, node.config.path)
            await node.reload(config)
        except Exception as error:
            if not isinstance(error, ConfigError | Refusal):
                _log.exception("reloading failed")
            message = f"the config was not reloaded, and the old one stays in use: {error}"
            node.controller.emit("config", "reload_failed", message, "error")
        else:
            log.configure(config.log.level, config.log.format)
            node.controller.emit("config", "reloaded", "the config was reloaded")


async def _feed_the_watchdog(node: Node) -> None:
    with suppress(KeyError, ValueError):
        period_s = int(os.environ["WATCHDOG_USEC"]) / 3e6
        while True:
            if not node.line.hung:
                _notify("WATCHDOG=1")
            await asyncio.sleep(period_s)
