"""One daemon, 32 instruments and one fault after another. Memory and descriptors must stay flat."""

import argparse
import contextlib
import io
import sys
import tempfile
import time
from math import nan
from pathlib import Path
from statistics import median

import psutil
from _rig import Report

from support.chaos import Chaos

# No kill: a new process would hide a leak.
FAULTS = [fault for fault in (*Chaos.FAULTS, *Chaos.OTHERS) if fault != "kill"]
STORE_MB = 30


def soak(folder, minutes, seed):
    samples, tables = [], f"[store]\nmax_size_mb = {STORE_MB}"
    with Chaos(folder, seed, instruments=32, per_s=5, tables=tables) as line:
        process, began = psutil.Process(line.plant.process.pid), time.monotonic()
        while (part := (time.monotonic() - began) / (minutes * 60)) < 1:
            line.strike(line.random.choice(FAULTS))
            store_mb = (line.data_dir / "spectrod.db").stat().st_size / 1e6
            # The kernel may evict pages of files, which would hide as much growth of the rest.
            rss, _, of_files, *_ = process.memory_info()
            held = rss / 1e6, (rss - of_files) / 1e6, process.num_fds(), process.num_threads()
            samples.append((int(part * 4), *held, store_mb))
        return samples, line.made, line.finish(), line.plant.log().count("\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        samples, made, found, log_lines = soak(Path(folder), arguments.minutes, arguments.seed)

    report = Report()
    report("Faults", f"{made.total()} ({', '.join(f'{k} {n}' for k, n in sorted(made.items()))})")
    report("Measurements committed", found.pop("committed"))
    for what, count in found.items():
        report(what.replace("_", " ").capitalize(), count, "0", count == 0)
    report("Log lines", log_lines)
    # The first quarter fills the caches and buffers.
    allowed = {"Memory, MB": 3, "Memory less pages of files, MB": 3}
    allowed |= {"Descriptors": 2, "Threads": 2, "Store, MB": STORE_MB / 3}
    for column, (what, growth) in enumerate(allowed.items(), 1):
        quarters = [median([s[column] for s in samples if s[0] == n] or [nan]) for n in range(4)]
        report(
            f"{what}, median of each quarter",
            ", ".join(f"{value:.4g}" for value in quarters),
            f"the last at most {growth:g} above the second",
            quarters[3] - quarters[1] <= growth,
        )
    return bool(report.missed)


if __name__ == "__main__":
    sys.exit(main())
