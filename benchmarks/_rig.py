"""What the daemon's speed benchmarks share: real spectra, sensors on TCP and a subscriber."""

import compileall
import contextlib
import functools
import io
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
import psutil

from spectrod_calibration import fit_profile
from spectrod_colorimetry import Grid
from spectrod_colorimetry.files import Spectrum
from support.brokers import Client, Mosquitto
from support.cie_truth import NM, cie224_samples, seen_through
from support.needs import program
from support.plant import Plant
from support.waiting import wait_until

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("colorimetry", "calibration", "drivers", "daemon")
GRID = Grid(400, 10, 31)
CONDITIONS = ("D65/10", "A/10", "F11/10")
STANDARD_SAMPLE = 5
PIXELS = Grid(340, 0.47, 1024)
DARK_COUNTS = 1000
_LAMP_COUNTS = 40_000 * np.exp(-0.5 * ((PIXELS.wavelengths_nm - 600) / 150) ** 2)


def compile_packages(root=ROOT):
    """As pip does on installing. Without bytecode, a start would be timed with its compiling."""
    for package in PACKAGES:
        compileall.compile_dir(Path(root) / package, quiet=2)


def product(count, seed=0):
    """Spectra at 1 nm: one real color with a line's spread, and one part in 20 another color."""
    random = np.random.default_rng(seed)
    which = np.where(random.random(count) < 0.05, random.integers(99, size=count), STANDARD_SAMPLE)
    return cie224_samples()[which] * random.normal(1, 0.005, (count, 1))


def band_lines(count):
    rows = seen_through(product(count), GRID, 10)
    return [",".join(f"{value:.5f}" for value in row).encode() + b"\n" for row in rows]


def pixel_line(spectrum):
    counts = DARK_COUNTS + _LAMP_COUNTS * np.interp(PIXELS.wavelengths_nm, NM, spectrum)
    return ",".join(map(str, counts.round().astype(int))).encode() + b"\n"


def _named(grid, *tables):
    nm = grid.wavelengths_nm
    return [[Spectrum(str(i), nm, row) for i, row in enumerate(rows)] for rows in tables]


def profile(grid):
    tiles = cie224_samples()[::8]
    true, read = seen_through(tiles, grid, 10), 0.99 * seen_through(tiles, grid, 12) + 0.002
    return fit_profile(*_named(grid, true, read), model="berns-petersen").profile


@functools.cache
def learned_profile(grid, count):
    """From a sensor whose error bends with the level and the hue, as a real pair's does."""
    random, surfaces = np.random.default_rng(count), cie224_samples()
    share = random.random((count, 1))
    first, second = surfaces[random.integers(99, size=(2, count))]
    samples = first**share * second ** (1 - share)
    true, read = seen_through(samples, grid, 10), seen_through(samples, grid, 12)
    read += 0.004 * np.sin(9 * read + 6 * read[:, ::-1]) + random.normal(0, 1e-4, read.shape)
    return fit_profile(*_named(grid, true, read)).profile


@contextlib.contextmanager
def broker():
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as mosquitto:
        yield mosquitto


@contextlib.contextmanager
def subscriber(port, count):
    """Gives a function that returns once `count` measurements have come, at QoS 1."""
    command = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(port), "-q", "1", "-F", "."]
    topics = ["-t", "spectrod/+/+/measurement", "-t", "ready", "-C", str(count + 1), "-W", "600"]
    publish = [program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(port), "-q", "1", "-r"]
    subprocess.run([*publish, "-t", "ready", "-m", "."], check=True)
    with (
        tempfile.TemporaryFile() as output,
        subprocess.Popen([*command, *topics], stdout=output) as process,
    ):

        def wait():
            assert process.wait() == 0, "not every measurement came"

        try:
            wait_until(lambda: os.fstat(output.fileno()).st_size, "the subscriber")
            yield wait
        finally:
            process.kill()


class Line:
    """The real daemon on `lines` sensors, with a profile, three conditions and a verdict."""

    def __init__(self, plant, sensors, raw, env, make_profile):
        self._env = env
        self.plant, self.sensors = plant, [plant.sensor() for _ in range(sensors)]
        self._raw, self._starts = raw, 0
        grid = Grid(380, 10, 41) if raw else GRID
        (plant.folder / "profile.json").write_text(make_profile(grid).to_json())
        values = seen_through(cie224_samples()[STANDARD_SAMPLE], grid, 10).tolist()
        tables = (
            f"[color]\nconditions = {list(CONDITIONS)}\n[standards.product]\n"
            f"spectrum = {{ start_nm = {grid.start_nm}, step_nm = 10, values = {values} }}\n"
            "tolerance = { warn = 0.7, fail = 1.0 }\n"
        )
        seen = PIXELS if raw else GRID
        for number, sensor in enumerate(self.sensors):
            tables += (
                f'[instruments.s{number}]\ndriver = "lines"\nport = "{sensor.port}"\n'
                f"wavelengths = {{ start_nm = {seen.start_nm}, step_nm = {seen.step_nm}, "
                f'count = {seen.count} }}\nstandard = "product"\nprofile = "profile.json"\n'
            )
            tables += 'unit = "counts"\nfull_scale = 65535\n' if raw else ""
        plant.configure(tables)

    def start(self):
        began = time.perf_counter()
        self.plant.launch(env=self._env)
        self.process = psutil.Process(self.plant.process.pid)
        for sensor in self.sensors:
            sensor.accept()
            sensor.peer.settimeout(600)
        self._starts += 1
        wait_until(
            lambda: self.plant.log().count("MQTT: connected") == self._starts, self.plant.log
        )
        self.ready_s = time.perf_counter() - began
        wait_until(
            lambda: self.plant.log().count("HTTP: listening") == self._starts, self.plant.log
        )
        self.serving_s = time.perf_counter() - began
        if self._raw:
            self._calibrate()

    def _calibrate(self):
        with Client(self.plant.broker_port, self.plant.node) as mqtt:
            mqtt.status("", "online")  # only then does it hear commands
            for number, sensor in enumerate(self.sensors):
                name = f"s{number}"
                mqtt.do(name, "hold")
                for step, level in (("dark", 0.0), ("white", 1.0)):
                    sensor.peer.sendall(pixel_line(np.full_like(NM, level)) * 2)
                    mqtt.publish(name, {"id": step, "command": "calibrate", "step": step})
                    replies = mqtt.heard[f"{name}/reply"]
                    while replies[-1]["id"] != step:
                        sensor.peer.sendall(pixel_line(np.full_like(NM, level)))
                        time.sleep(0.01)
                    assert replies[-1]["ok"], replies[-1]
                mqtt.do(name, "cancel")

    def cpu_s(self):
        return sum(self.process.cpu_times()[:2])

    def idle_share(self, duration_s=10):
        def run_s():  # finer than `cpu_s`, which counts in clock ticks
            tasks = Path(f"/proc/{self.process.pid}/task").glob("*/schedstat")
            return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9

        before = run_s()
        time.sleep(duration_s)
        return (run_s() - before) / duration_s

    def peak_mb(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6

    def flood(self, lines, count):
        """Send `count` lines as fast as they are taken: their rate, and CPU seconds for each."""
        each = count // len(self.sensors)
        data = b"".join(lines[i % len(lines)] for i in range(each))
        count = each * len(self.sensors)
        senders = [threading.Thread(target=s.peer.sendall, args=[data]) for s in self.sensors]
        with subscriber(self.plant.broker_port, count) as wait:
            began, cpu_s = time.perf_counter(), self.cpu_s()
            for sender in senders:
                sender.start()
            wait()
            return count / (time.perf_counter() - began), (self.cpu_s() - cpu_s) / count


@contextlib.contextmanager
def line(mosquitto, sensors=8, *, raw=False, env=None, make_profile=profile):
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        plant = Plant(Path(folder), mosquitto.port)
        stack.callback(_close, plant)
        running = Line(plant, sensors, raw, env, make_profile)
        running.start()
        yield running


def _close(plant):
    with contextlib.redirect_stdout(io.StringIO()):  # it prints the log, for pytest
        plant.__exit__()


class Report:
    def __init__(self):
        self.missed = 0

    def __call__(self, what, figure, target=None, met=True):
        self.missed += not met
        verdict = f"  (target {target}: {'met' if met else 'MISSED'})" if target else ""
        print(f"{what}: {figure}{verdict}", flush=True)
