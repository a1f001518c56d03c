"""The verbs that calibrate a running daemon's instrument, with prompts."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from spectrod.core.fields import Sample
from spectrod_calibration import MODELS, CalibrationError, Profile
from spectrod_colorimetry import files

from . import views
from .color import _opened
from .color_table import printable
from .fit_view import print_fit, print_warnings
from .guide import Guide, calibrated
from .mistake import Mistake
from .remote import Daemon, Json, remote, show
from .suffixes import require_suffix

_FILE = click.Path(dir_okay=False, path_type=Path)
_LIMIT = click.FloatRange(0, min_open=True)
_instrument = click.argument("instrument", required=False)
_readings = click.option(
    "--readings",
    type=click.IntRange(3, 100),
    help="The number of readings to take of each tile or sample.",
)
_carry_on = click.option(
    "--continue", "carry_on", is_flag=True, help="Continue a run that was interrupted."
)
_tiles = click.option(
    "--tiles",
    type=_FILE,
    help="A file with the certified spectra of the tiles. [default: the one in the config]",
)
_scale = click.option(
    "--scale",
    type=click.Choice(["percent", "fraction"]),
    help="The unit of the values in --tiles, if it cannot be detected.",
)


def _certificate(path: Path | None, scale: files.Scale | None) -> list[Json] | None:
    if path is None:
        return None
    try:
        file = files.read(path, scale=scale)
        samples = [Sample.of(spectrum).model_dump(mode="json") for spectrum in file.spectra]
    except ValueError as error:
        raise Mistake(printable(str(error))) from None
    print_warnings(list(file.warnings))
    return samples


def _guided(
    guide: Guide,
    kind: str,
    view: Callable[[Json], None],
    question: str | None,
    output_format: str,
    **arguments: Any,
) -> tuple[Json, Json]:
    """The result and how it ended; exits with 1 unless it was accepted."""
    started = guide.start(kind, **arguments)
    result, ending = guide.run(started, lambda r: show(r, output_format, view), question)
    if result is None or ending["state"] != "accepted":
        views.say("Cancelled: nothing changed, and production has resumed.", stderr=True)
        raise SystemExit(1)
    views.say("Production has resumed.", stderr=True)
    return result, ending


@click.command()
@_instrument
@click.option(
    "--step",
    "steps",
    type=click.Choice(["dark", "white"]),
    multiple=True,
    help="Take only this step. [default: all that the instrument has]",
)
@click.option(
    "--now",
    is_flag=True,
    help="Take one --step at once, without a prompt and without holding production. This is "
    "for scripts.",
)
@click.option(
    "--force",
    is_flag=True,
    help="Accept a white or dark that differs from the last, after a change of lamp or optics.",
)
@remote
def calibrate(
    daemon: Daemon,
    instrument: str | None,
    steps: tuple[str, ...],
    now: bool,
    force: bool,
    output_format: str,
) -> None:
    """Calibrate an instrument on its black trap and its white tile.

    Prompts say what to place. Production is held meanwhile, so no tile is recorded as product.
    """
    if now and len(steps) != 1:
        raise Mistake("--now needs one --step, which is taken at once on whatever is at the port")
    guide = Guide(daemon, daemon.instrument(instrument))
    known = guide.do("status")["calibration"]["steps"]
    lacking = [step for step in steps or known or ["white"] if step not in known]
    if now or lacking:  # the daemon says why it has no such step
        results = [guide.do("calibrate", step=(lacking or steps)[0], force=force)]
        views.say(calibrated(results[0]), stderr=True)
    elif (taken := guide.calibrate(list(steps or known), force=force)) is None:
        raise SystemExit(1)
    else:
        results = taken
        views.say("Production has resumed.", stderr=True)
    if output_format == "json":
        click.echo(json.dumps(results))


@click.command()
@_instrument
@_tiles
@_scale
@click.option(
    "--limit",
    "limit_de",
    type=_LIMIT,
    metavar="DE00",
    help="The largest ΔE00 that passes for each tile. [default: verify.limit_de]",
)
@click.option(
    "--mean-limit",
    "mean_limit_de",
    type=_LIMIT,
    metavar="DE00",
    help="The largest mean ΔE00 that passes. [default: verify.mean_limit_de]",
)
@click.option(
    "--force",
    is_flag=True,
    help="Allow a pass without a tile that failed before and is lost or broken.",
)
@_readings
@_carry_on
@remote
def verify(
    daemon: Daemon,
    instrument: str | None,
    tiles: Path | None,
    scale: files.Scale | None,
    **options: Any,
) -> None:
    """Measure check tiles, and compare them with their certified colors.

    The exit status is 1 unless they pass.
    """
    guide, certificate = Guide(daemon, daemon.instrument(instrument)), _certificate(tiles, scale)
    result, _ = _guided(guide, "verify", views.verification, None, tiles=certificate, **options)
    if not result["ok"]:
        raise SystemExit(1)


@click.command()
@_instrument
@_readings
@_carry_on
@remote
def repeatability(daemon: Daemon, instrument: str | None, **options: Any) -> None:
    """Read one sample many times, and show how much the readings differ.

    The result is the mean color difference from the mean (MCDM).
    """
    guide, question = Guide(daemon, daemon.instrument(instrument)), "Use it in the uncertainty?"
    _guided(guide, "repeatability", views.repeatability, question, **options)


@click.command()
@_instrument
@click.option(
    "--standard", metavar="NAME", help="The standard to hitch to. [default: the one in production]"
)
@click.option("--remove", is_flag=True, help="Remove the hitch.")
@_readings
@_carry_on
@remote
def hitch(daemon: Daemon, instrument: str | None, remove: bool, **options: Any) -> None:
    """Correct an instrument so that it reads the lab's value for one standard."""
    guide = Guide(daemon, daemon.instrument(instrument))
    if remove:
        result = guide.do("unhitch", standard=options["standard"])
        show(result, options["output_format"], lambda r: views.say(f"Unhitched {r['standard']}."))
    else:
        _guided(guide, "hitch", views.hitch, "Hitch?", **options)


@click.command("calibrate-uv")
@_instrument
@click.option(
    "--whiteness",
    type=float,
    help="The certified CIE whiteness of the standard. [default: the last one given]",
)
@click.option(
    "--observer",
    type=int,
    metavar="2|10",
    help="The observer of that whiteness. [default: 10 under D65, or else 2]",
)
@_readings
@_carry_on
@remote
def calibrate_uv(daemon: Daemon, instrument: str | None, **options: Any) -> None:
    """Find the UV weight at which a fluorescent standard has its certified whiteness."""
    guide = Guide(daemon, daemon.instrument(instrument))
    _guided(guide, "calibrate_uv", views.uv, "Use it?", **options)


@click.command()
@_instrument
@remote
def cancel(daemon: Daemon, instrument: str | None, output_format: str) -> None:
    """Cancel a calibration run or a hold, and resume production.

    First take any tile away from the instrument.
    """
    result = daemon.do(daemon.instrument(instrument), "cancel")
    show(result, output_format, lambda _: views.say("Production has resumed."))


@click.command("run")
@_instrument
@_tiles
@_scale
@click.option(
    "--model",
    type=click.Choice(MODELS),
    default="auto",
    show_default=True,
    help="The correction model. auto chooses one that suits the tiles.",
)
@click.option("--report", type=_FILE, help="Also write a printable HTML report.")
@_readings
@_carry_on
@remote
def profile_run(
    daemon: Daemon,
    instrument: str | None,
    tiles: Path | None,
    scale: files.Scale | None,
    report: Path | None,
    output_format: str,
    **options: Any,
) -> None:
    """Read tiles on a running daemon, and fit a profile.

    Prompts say what to place. The profile is activated only if you confirm.
    """
    if report and tiles and report.resolve() == tiles.resolve():
        raise Mistake(f"--report would overwrite {tiles}; choose another name")
    require_suffix(report, "html")
    if report and not report.parent.is_dir():
        raise Mistake(f"cannot write {report}: there is no such folder")
    guide, certificate = Guide(daemon, daemon.instrument(instrument)), _certificate(tiles, scale)

    def review(result: Json) -> None:
        show(result, output_format, print_fit)
        if report:
            page = daemon.report(guide.name)
            with _opened(report) as out:
                out.write(page)
            views.say(f"Wrote {report}.", stderr=True)

    _, ending = _guided(
        guide, "profile", review, "Activate it?", "table", tiles=certificate, **options
    )
    if output_format == "table":
        views.activation(ending)


@click.command("list")
@_instrument
@remote
def profile_list(daemon: Daemon, instrument: str | None, output_format: str) -> None:
    """List the profiles that a running daemon holds for an instrument."""
    show(daemon.do(daemon.instrument(instrument), "profiles"), output_format, views.profiles)


@click.command("activate")
@click.argument("instrument")
@click.argument("profile")
@remote
def profile_activate(daemon: Daemon, instrument: str, profile: str, output_format: str) -> None:
    """Activate a profile.

    PROFILE is a stored profile's id, a profile file, or `none`.
    """
    chosen: str | Json | None = None if profile == "none" else profile
    if chosen and not profile.isalnum():
        try:
            chosen = json.loads(Profile.load(profile).to_json())
        except CalibrationError as error:
            raise Mistake(printable(str(error))) from None
    show(daemon.do(instrument, "activate", profile=chosen), output_format, views.activation)


@click.command("rollback")
@_instrument
@remote
def profile_rollback(daemon: Daemon, instrument: str | None, output_format: str) -> None:
    """Go back to the profile that was active before this one."""
    show(daemon.do(daemon.instrument(instrument), "rollback"), output_format, views.activation)


PROFILE_VERBS = (profile_run, profile_list, profile_activate, profile_rollback)
