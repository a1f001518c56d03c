"""The command line. A verb is imported only when it runs, which keeps `--help` quick."""

import gc
import importlib
import os

import click

from spectrod import __version__

# Under each heading, verb: (module in this package, its click command, summary)
_GROUPS = {
    "Set up": {
        "demo": ("demo", "demo", "Run a simulated line, to see spectrod work."),
        "init": ("init", "init", "Write a starting config, with comments."),
        "ports": ("ports", "ports", "List this computer's serial ports."),
        "probe": ("probe", "probe", "Identify the instrument on a port."),
        "emulate": ("emulate", "emulate", "Emulate an instrument, to work without one."),
        "checkup": ("checkup", "checkup", "Test an attached instrument, and write a report."),
        "check": ("run", "check", "Check a config for mistakes."),
        "password": ("password", "password", "Hash a user's password for the config."),
        "trust": ("trust", "trust", "List OPC UA clients, or trust one."),
    },
    "Run": {
        "run": ("run", "run", "Run the daemon."),
        "reload": ("reload", "reload", "Make the daemon read its config again."),
        "monitor": ("monitor", "monitor", "Serve one dashboard for all the nodes on a broker."),
    },
    "Operate a line (the daemon must be running)": {
        "status": ("line", "status", "Show the state of the instruments."),
        "measure": ("line", "measure", "Take one measurement."),
        "standard": ("standard", "standard", "Make, import, export, compare and retire standards."),
        "product": ("line", "product", "Show or change the standard, lot and order."),
        "lot": ("line", "lot", "Show a lot's yield, spread and Cpk."),
        "lot-end": ("lots", "lot_end", "End the lot in progress."),
        "lots": ("lots", "lots", "List and search lots."),
        "roll": ("roll", "roll", "Show where a roll is out of tolerance."),
        "shades": ("roll", "shades", "Give lots shade numbers, and put them in order."),
        "command": ("line", "command", "Send any other command to the daemon."),
    },
    "Calibrate": {
        "calibrate": ("procedures", "calibrate", "Calibrate on the black trap and the white tile."),
        "calibrate-uv": (
            "procedures",
            "calibrate_uv",
            "Adjust the UV content on a fluorescent standard.",
        ),
        "verify": ("procedures", "verify", "Check an instrument on tiles of known color."),
        "repeatability": (
            "procedures",
            "repeatability",
            "Measure how much repeated readings differ.",
        ),
        "profile": ("profile", "profile", "Correct an instrument to agree with a reference."),
        "hitch": ("procedures", "hitch", "Make an instrument agree with the lab on one standard."),
        "lab": ("lab", "lab", "Compare the line with the lab on the same samples."),
        "cancel": ("procedures", "cancel", "Cancel a calibration run, and resume production."),
    },
    "Use stored measurements": {
        "certificate": ("certificate", "certificate", "Write a lot's certificate as a PDF."),
        "export": ("history", "export", "Write stored measurements to a file."),
        "recompute": (
            "history",
            "recompute",
            "Compute measurements again from their raw readings.",
        ),
        "backup": ("backup", "backup", "Copy the database to a file."),
    },
    "Compute from files": {
        "color": ("color", "color", "Compute color from a file of spectra."),
        "light": ("light", "light", "Compute the color temperature and rendering of lamps."),
        "uv": ("uv", "uv", "Find the UV weight from a fluorescent standard."),
        "dose": ("dose", "dose", "Work out how much of each colorant gives a color."),
    },
}
_VERBS = {verb: entry for verbs in _GROUPS.values() for verb, entry in verbs.items()}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_VERBS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _VERBS:
            return None
        module, name, _ = _VERBS[cmd_name]
        command: click.Command = getattr(importlib.import_module(f".{module}", __package__), name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _VERBS))
        for heading, verbs in _GROUPS.items():
            with formatter.section(heading):
                formatter.write_dl([(verb.ljust(width), entry[2]) for verb, entry in verbs.items()])


@click.group("spectrod", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="spectrod")
def _spectrod() -> None:
    """Measure color on a production line, judge it against standards, and publish the results.

    To see it work, run `spectrod demo`. For the options of a command, run
    `spectrod COMMAND --help`. You can leave out INSTRUMENT if the daemon has only one.

    The exit status is 0 when the command is done, and that includes a measurement that fails its
    tolerance. It is 1 when a verification, a checkup or a recomputation does not pass, or when you
    decline or quit at a prompt. It is 2 after an error, which is printed on standard error.
    """


def main() -> None:
    # The matrices are small: BLAS threads would only spin beside the event loop.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(30_000)  # a batch of spectra is thousands of short-lived lists, with no cycles
    _spectrod(prog_name="spectrod")
