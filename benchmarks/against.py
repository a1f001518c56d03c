"""The daemon's throughput, latency, start-up and idle cost by turns with an earlier commit's.

Run from the checkout: python benchmarks/against.py REVISION [ROUNDS]
"""

import os
import subprocess
import sys
import tempfile
from functools import partial

import _rig
import latency
import numpy as np

from spectrod_calibration import Profile

COUNT = 16_000


def export(revision, folder):
    """The environment in which `python -m spectrod` is that revision's."""
    archive = subprocess.check_output(["git", "archive", revision, *_rig.PACKAGES], cwd=_rig.ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    _rig.compile_packages(folder)
    return {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(f"{folder}/{name}" for name in _rig.PACKAGES),
    }


def plain_profile(grid):
    """Of format 1, which every revision reads, so that both do the same work for it."""
    fitted = _rig.profile(grid)
    return Profile(
        fitted.model, grid, fitted.coefficients, left_out_delta_e=fitted.left_out_delta_e
    )


def by_turns(rounds, measure, now, then):
    """Medians of each figure that `measure` gives: the present one, and its ratio to the old."""
    runs = [], []
    for number in range(rounds):
        for side in (number % 2, 1 - number % 2):
            runs[side].append(measure((now, then)[side]))
    return np.median(runs[0], axis=0), np.median(np.divide(*runs), axis=0)


def main():
    revision, rounds = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 11
    report, bands = _rig.Report(), _rig.band_lines(4000)
    pixels = [_rig.pixel_line(row) for row in _rig.product(500)]
    _rig.compile_packages()
    with tempfile.TemporaryDirectory() as folder, _rig.broker() as mosquitto:
        envs = dict(os.environ), export(revision, folder)
        line = partial(_rig.line, mosquitto, make_profile=plain_profile)

        for what, lines, raw in (("31 bands", bands, False), ("1,024-pixel frames", pixels, True)):
            flood = partial(_rig.Line.flood, lines=lines, count=COUNT // (2 if raw else 1))
            with line(env=envs[0], raw=raw) as now, line(env=envs[1], raw=raw) as then:
                (per_s, _), (rate, cost) = by_turns(rounds, flood, now, then)
            figure = f"{per_s:,.0f} a second; {rate:.2f} of its rate, {cost:.2f} of its CPU"
            report(f"{what}, beside {revision}", figure, 1, rate >= 1)

        def delays_ms(running):
            delays = latency.delays_ms(running.sensors[0].peer, bands[: latency.TURN], arrivals)
            return np.percentile(delays, [50, 99])

        with (
            line(1, env=envs[0]) as now,
            line(1, env=envs[1]) as then,
            latency.listening(mosquitto.port) as arrivals,
        ):
            for running in (now, then):  # the driver holds a first line until the second
                running.sensors[0].peer.sendall(bands[0] + bands[1])
                assert arrivals.get(timeout=10) and arrivals.get(timeout=10)
            delays = by_turns(rounds, delays_ms, now, then)

        def start_and_idle(env):
            with line(80, env=env) as running:
                return running.ready_s, running.serving_s, 100 * running.idle_share(3)

        rest = by_turns(min(rounds, 5), start_and_idle, *envs)

    names = ["median latency, ms", "p99 latency, ms", "start with 80, until it publishes, s"]
    names += ["the same, until the page is served, s", "idle with 80, % of a core"]
    for name, figure, ratio in zip(names, *np.hstack([delays, rest]), strict=True):
        report(name, f"{figure:.2f}; {ratio:.2f} of its figure", "1 at most", ratio <= 1)
    return bool(report.missed)


if __name__ == "__main__":
    sys.exit(main())
