"""`spectrod run` and `spectrod check`."""

import asyncio
import os
import signal
from pathlib import Path

import click

from spectrod.app.config import Config, ConfigError, load_config
from spectrod.app.runtime import begin_starting
from spectrod.core.errors import Refusal
from spectrod.store.platform import network_disk_warning, require_sqlite

from .config_file import config_argument, or_default
from .mistake import Mistake


def read_config(path: Path) -> Config:
    try:
        return load_config(path)
    except ConfigError as error:
        raise Mistake(str(error)) from None


@click.command()
@config_argument
def check(source: Path | None) -> None:
    """Check CONFIG and the files that it names for mistakes. Nothing is started.

    CONFIG is ./spectrod.toml by default.
    """
    config = read_config(config_file := or_default(source))
    try:
        require_sqlite()
    except Refusal as error:
        raise Mistake(str(error)) from None
    if warning := network_disk_warning(config.data_dir):
        click.echo(f"warning: {warning}", err=True)
    for name, instrument in config.instruments.items():
        for remark in instrument.driver_settings.remarks():
            click.echo(f"note: instruments.{name}: {remark}")
    click.echo(
        f"{config_file} is valid: node {config.node}, {len(config.instruments)} instrument(s), "
        f"{len(config.standards)} standard(s)"
    )


@click.command()
@config_argument
def run(source: Path | None) -> None:
    """Run the daemon.

    CONFIG is ./spectrod.toml by default. Ctrl-C or SIGTERM stops the daemon, and SIGHUP makes it
    read the config again.
    """
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload
    begin_starting()
    config = read_config(or_default(source))

    from spectrod.app.log import Log
    from spectrod.app.process import serve
    from spectrod.store.store import Store

    log = Log()
    log.configure(config.log.level, config.log.format)
    try:
        store = Store(config.data_dir)
        asyncio.new_event_loop().run_until_complete(serve(config, store, log))
    except Refusal as error:
        raise Mistake(str(error)) from None
    finally:
        log.flush()
    # A thread stuck in a name lookup or a connect would hold up an ordinary exit.
    os._exit(0)
