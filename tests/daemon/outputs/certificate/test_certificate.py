"""Lots that the real daemon measured, and their certificates as Poppler reads them."""

import math
import re
import resource
import signal
import sqlite3
import statistics
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image

from support.lamps import calibrate, dimmed, lamp_instrument
from support.optics import checker_tiles
from support.pdf import fonts_are_embedded, image_count, pages_of
from support.plant import Sensor
from support.technician import Station, standard_table
from support.terminal import cli, mistake
from support.waiting import wait_until
from support.web import GRAY, Http, flat

pytestmark = pytest.mark.slow

RELEASED = Path(__file__).parents[2] / "store/format-1-hitched"
HEAD = """[certificate]
plant = "Łódź Βαφές Краски 染色厂"
address = ["Industriestraße 4", "70565 Stuttgart"]
logo = "logo.png"
"""


def certificate(plant, lot, *options):
    """The text of its one page."""
    path = plant.folder / f"{re.sub(r'[^A-Za-z0-9]', '', lot)}.pdf"
    result = cli("certificate", lot, "-o", path, *(options or ("-c", plant.config)))
    assert result.status == 0, result.err
    (page,) = pages_of(path)
    assert fonts_are_embedded(path)
    return page


def remove_the_measurements(plant):
    with closing(sqlite3.connect(plant.folder / "data/spectrod.db")) as db, db:
        db.execute("DELETE FROM measurement")


def test_a_good_lot_with_and_without_the_daemon_and_its_measurements(plant):
    Image.new("RGBA", (300, 100), (20, 90, 160, 200)).save(plant.folder / "logo.png")
    tan = checker_tiles()["orange"]
    station = Station(plant, "coater", "minolta-cm", keys='standard = "tan"')
    mqtt = plant.start(HEAD + standard_table("tan", tan, 1.5) + station.table)
    station.status("needs_calibration")
    station.calibrate()
    station.read_tiles(station.do("verify", limit_de=2))
    station.do("accept")
    lot = "批次 <b>7 & Ж"
    station.do("product", lot=lot, order="Ö-17")
    random, tilt = np.random.default_rng(1), np.linspace(-1, 1, len(tan))
    qualities = [
        station.measure(tan * (random.normal(1, 0.004) + tilt * random.normal(0, 0.01)))["quality"]
        for _ in range(32)
    ]
    assert "Interim color report" in (interim := certificate(plant, lot))
    assert "Lot still open" in interim and "certificate" not in interim
    limits = station.do("lot_end")["capability"]["l"]["limits"]
    assert station.measure(0.5 * tan)["lot"] is None

    page = certificate(plant, lot, "--url", plant.url)
    lightness = [quality["delta"]["l"] for quality in qualities]
    mean, sd = statistics.mean(lightness), statistics.stdev(lightness)
    cpk = math.floor(100 * min(limits[1] - mean, mean - limits[0]) / (3 * sd)) / 100
    row = re.search(r"ΔL\* (\S+) (\S+) (\S+) (\S+) .*?† (\S+) †", page.replace("−", "-")).groups()
    expected = [mean, sd, min(lightness), max(lightness), cpk]
    assert list(map(float, row)) == pytest.approx(expected, abs=0.0051)
    for text in (
        *("Color certificate", f"Lot {lot}", "Ö-17", "Łódź Βαφές Краски 染色厂", "D65/10"),
        *("Within tolerance 32 of 32 measurements passed.", "32 32 0 0 0 100.00 %"),
        *("Standard tan, version 1", "ΔE00 ≤ 1.5", "SCI", "white 20", "Verification passed"),
        "No doubt, override or change of standard",
    ):
        assert text in page
    assert image_count(plant.folder / "b7.pdf") == 1

    plant.stop()
    remove_the_measurements(plant)
    assert certificate(plant, lot).split("Issued")[0] == page.split("Issued")[0]

    # What is found only afterwards counts against the lot, too.
    plant.start()
    station.status("ready")
    station.read_tiles(station.do("verify"), instead={"orange": 0.9 * tan})
    station.do("accept")
    page = certificate(plant, lot)
    assert "Not confirmed" in page and "The first verification after the lot: FAILED" in page

    station.do("product", lot="doubted")
    station.measure(tan)
    station.do("hold")
    station.place(0.8 * np.ones_like(tan))
    station.do("calibrate", step="white", force=True)
    station.do("cancel")
    station.measure(0.9 * tan)
    assert mqtt.do("coater", "lot_end")["doubts"] == {"verification_failed": 2}
    page = certificate(plant, "doubted")
    assert "verification failed (2)" in page and "Override: the white of" in page


def test_nothing_that_stands_against_a_lot_is_left_out(plant):
    a, b = plant.sensor(), plant.sensor()
    mqtt = plant.start(
        f'{GRAY}[instruments.a]\n{a.table}standard = "gray"\nwaive = ["frozen"]\n'
        f'[instruments.b]\n{b.table}standard = "gray"\nwindow_s = 3000\n'
    )
    http = Http(plant.http_port)

    def send(*lines):
        before = len(mqtt.heard["a/measurement"])
        a.send(*lines)
        mqtt.measurements("a", before + sum(not isinstance(line, bytes) for line in lines))

    for name in "ab":
        mqtt.status(name, "ready")
        http.do(name, "product", lot="L")
    send(*map(flat, np.random.default_rng(2).normal(0, 0.15, 600)), b"garbled", flat(1.5))
    b.send(flat(0.1), flat(2.004), flat(0))
    wait_until(
        lambda: plant.metric("spectrod_readings_judged_total", instrument="b", verdict="pass") == 2
    )
    assert http.ask("b", "lot_end", lot="M").refusal[1] == "wrong_lot"
    assert http.do("b", "lot_end")["counts"] == {"pass": 2, "warn": 0, "doubted": 0, "fail": 1}
    assert http.ask("b", "lot_end").refusal[1] == "no_lot"
    (listed,) = http.get("/api/lots?open=true").json["lots"]
    assert (listed["open_on"], listed["count"]) == (["a"], 604)
    assert "601 judged" in cli("lot-end", "a", "-c", plant.config).out
    plant.stop()
    plant.start()
    a.accept()
    mqtt.status("a", "ready")
    send(flat(9))
    http.do("a", "product", lot="L", standard=None)
    send(flat(0))
    http.do("a", "standard", name="gray", lab=[76, 0, 0], tolerance={"fail": 3})
    http.do("a", "product", standard="gray")
    send(flat(0.2), flat(0.3))
    http.do("a", "product", lot="next")

    page = certificate(plant, "L")
    for text in (
        "Out of tolerance 1 of 606 measurements failed; 1 measurement not judged; 1 reading gave",
        "606 604 1 0 1 99.83 %",
        "gray, version 1 (601); gray, version 2 (2)",
        "Standard gray, version 1, on b",
        "2.0040",
        "was set again",
        "bad reading (1)",
        "checks switched off: frozen",
    ):
        assert text in page
    (plant.folder / "L.pdf").rename(plant.folder / "whole.pdf")
    share = certificate(plant, "L", "-c", plant.config, "-i", "a")
    assert "Left out: what b measured under this lot's name: pass (2), fail (1)" in share

    def found(query):
        return [lot["lot"] for lot in http.get(f"/api/lots?{query}").json["lots"]]

    assert (found(""), found("open=false"), found("instrument=b")) == (["next", "L"], ["L"], ["L"])
    assert (found("search=GRA"), found("search=EX"), found("search=*")) == (["L"], ["next"], [])
    assert found(f"before={http.get('/api/lots?limit=1').json['next']}") == ["L"]
    assert re.search(r"L +ended +gray", cli("lots", "gray", "-c", plant.config).out)
    output = "-o", plant.folder / "none.pdf"
    for where in (("-c", plant.config), ("--url", plant.url)):
        assert "has no measurements" in mistake("certificate", "next", *output, *where)
    assert not output[1].exists()


def test_a_ragged_roll_through_an_edit_a_crash_and_retention(plant):
    Image.new("RGB", (300, 100)).save(plant.folder / "logo.png")
    head = plant.sensor()
    tables = (
        f'{HEAD}{GRAY}[instruments.web]\n{head.table}standard = "gray"\nwindow_s = 3000\n'
        'position_fields = ["along_m"]\n[color.formulas]\n'
    )
    mqtt = plant.start(f'{tables}light = "L"')
    http = Http(plant.http_port)

    def send(start_m, offsets):
        lines = enumerate(map(flat, offsets), start_m)
        head.send(*(f"{m},".encode() + Sensor._line(line).strip() for m, line in lines))

    def wait_for_failures(n):
        wait_until(lambda: http.get("/api/lots").json["lots"][0]["counts"]["fail"] == n)

    mqtt.do("web", "product", lot="R")
    send(0, [0.1, -0.1, 3, 3.1, 0] * 80)
    wait_until(lambda: plant.metric("spectrod_readings_judged_total") == 400)
    plant.configure(f'{tables}light = "2 * L"')
    assert cli("reload", "-c", plant.config).status == 0
    wait_for_failures(160)
    send(400, [0, 4])
    wait_for_failures(161)  # although the window is open
    plant.stop(signal.SIGKILL)
    plant.start()
    summary = mqtt.do("web", "lot_end")
    lightness = 116 * 0.5 ** (1 / 3) - 16
    assert [each["mean"] for each in summary["indices"].values()] == pytest.approx(
        [lightness + 1.22, 2 * (lightness + 2)], abs=0.01
    )
    page = certificate(plant, "R")
    for text in (
        *("161 of 402 measurements failed", "A formula was edited", "light, 2 of 402 values"),
        *("81 stretches, in metres 1.0–4.0, 6.0–9.0,", "396.0–399.0, 400.0–401.0"),
    ):
        assert text in page

    def export():
        return cli("export", plant.config, "--lot", "R")

    assert "no longer stored" not in export().err
    roll = mqtt.do("web", "roll", lot="R")
    plant.stop()
    plant.start(f"{tables}[store]\nmax_age_days = 1e-8")
    wait_until(lambda: "no longer stored" in export().err)
    assert "no measurement matches" in export().err
    assert (
        "R-incomplete.csv"
        in Http(plant.http_port).get("/api/export?lot=R").headers["Content-Disposition"]
    )
    assert mqtt.do("web", "roll", lot="R") == roll and len(roll["stretches"]) == 81
    assert certificate(plant, "R").split("Issued")[0] == page.split("Issued")[0]


def test_a_lot_whose_readings_were_mostly_lost_is_not_confirmed(plant):
    sensor = plant.sensor()
    mqtt = plant.start(f'{GRAY}[instruments.a]\n{sensor.table}standard = "gray"')
    for seq, (lot, lost) in enumerate((("few", 1), ("most", 3)), 1):
        mqtt.do("a", "product", lot=lot)
        sensor.send(flat(0), *[b"garbled"] * lost, flat(0.1))
        mqtt.measurements("a", 2 * seq)
    mqtt.do("a", "lot_end")
    assert "2 of 2 measurements passed; 1 reading gave no" in certificate(plant, "few")
    assert "Not confirmed 3 readings gave no measurement" in certificate(plant, "most")


def test_an_hour_without_the_daemon_is_a_remark(plant):
    sensor = plant.sensor()
    mqtt = plant.start(f'{GRAY}[instruments.a]\n{sensor.table}standard = "gray"')
    mqtt.do("a", "product", lot="7")
    sensor.send(flat(0))
    for seq in range(2, 13):
        sensor.send(flat(seq / 100))
        mqtt.measurements("a", seq)
    assert "Nothing was measured" not in certificate(plant, "7")
    plant.stop(signal.SIGKILL)
    with closing(sqlite3.connect(plant.folder / "data/spectrod.db")) as db, db:
        (stored,) = db.execute("SELECT value FROM state WHERE scope = 'lot/a'").fetchone()
        earlier = re.sub(r"\b\d{13}\b", lambda ms: str(int(ms[0]) - 3_600_000), stored)
        db.execute("UPDATE state SET value = ? WHERE scope = 'lot/a'", [earlier])
    plant.start()
    sensor.accept()
    sensor.send(flat(0), flat(0.1))
    wait_until(lambda: mqtt.heard["a/measurement"][-1]["seq"] == 14)
    mqtt.do("a", "lot_end")
    page = certificate(plant, "7")
    assert "14 of 14 measurements passed. See the remarks." in page
    assert re.search(r"Nothing was measured from [\d-]+ [\d:]+ \S+ to [\d-]+ [\d:]+", page)


def test_a_failure_while_the_store_cannot_be_written(plant):
    a, b = plant.sensor(), plant.sensor()
    mqtt = plant.start(
        f'{GRAY}[instruments.a]\n{a.table}standard = "gray"\n[instruments.b]\n{b.table}'
        'standard = "gray"\nwindow_s = 3000\nposition_fields = ["along_m"]\nposition_at = "end"'
    )
    for name in "ab":
        mqtt.do(name, "product", lot=name)
    a.send(flat(0), flat(0.1))
    mqtt.measurements("a", 2)
    process = psutil.Process(plant.process.pid)
    process.rlimit(resource.RLIMIT_FSIZE, (8192, resource.RLIM_INFINITY))
    b.send(Sensor._line(flat(5)).strip() + b",7")
    plant.wait_for_metric("spectrod_readings_judged_total", 1, instrument="b")
    a.send(flat(5))
    plant.wait_for_metric("spectrod_readings_discarded_total", 1)
    process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    mqtt.event("", "store_recovered")
    mqtt.do("a", "lot_end")
    assert "Not confirmed 1 reading gave no measurement" in certificate(plant, "a")
    (roll,) = mqtt.do("b", "lot_end")["rolls"]  # its window was still open, and lost nothing
    assert (roll["placed"], roll["stretches"][0]["from_m"]) == (1, 7)


def test_lamps_and_limits_on_indices(plant):
    table, bench = lamp_instrument(plant)
    sensor = plant.sensor()
    mqtt = plant.start(f"""{table}
[color]
conditions = ["D65/10", "A/10"]
indices = ["yellowness"]
[standards.clear]
spectrum = {{ start_nm = 400, step_nm = 10, values = {[0.5] * 31} }}
[standards.clear.tolerance]
indices = {{ yellowness = {{ fail = {{ max = 2 }} }} }}
conditions = {{ "A/10" = {{ fail = 3 }} }}
[instruments.film]
{sensor.table}standard = "clear"
""")
    mqtt.status("led", "needs_calibration")
    calibrate(mqtt, bench)
    mqtt.do("led", "product", lot="lamps")
    for lamp in (*["led 3000"] * 3, dimmed("led 3000", 0)):
        bench.place(lamp)
        mqtt.do("led", "measure")
    assert mqtt.do("led", "lot_end")["indices"]["ra"]["mean"] == pytest.approx(82.8, abs=0.5)
    page = certificate(plant, "lamps")
    assert "1 of 4 measurements failed" in page and "ANSI bin 3000 K" in page
    assert "Δv′ against Δu′" in page and "ΔL*" not in page and "ΔE" not in page

    mqtt.do("film", "product", lot="film")
    tilts = np.random.default_rng(3).normal(0.004, 0.001, 40)
    sensor.send(*(0.5 + tilt * np.linspace(-1, 1, 31) for tilt in tilts))
    values = [each["quality"]["indices"]["yellowness"] for each in mqtt.measurements("film", 40)]
    cpk = (2 - statistics.mean(values)) / (3 * statistics.stdev(values))
    assert mqtt.do("film", "lot_end")["cpk"] == pytest.approx(cpk, abs=1e-3)
    page = certificate(plant, "film")
    assert re.search(rf"≤ ?2 {math.floor(100 * cpk) / 100:.2f}", page)
    assert "yellowness ≤ 2; under A/10: ΔE00 ≤ 3" in page


def test_a_lot_of_the_released_store_before_and_after_retention(plant):
    (plant.folder / "data").mkdir()
    with closing(sqlite3.connect(plant.folder / "data/spectrod.db")) as db:
        db.executescript((RELEASED / "store.sql").read_text("utf-8"))
    plant.configure("")
    page = certificate(plant, "L-2")
    assert "1 of 9 measurements failed" in page and "9 7 1 0 1 88.88 %" in page
    assert "D65/10" in page and "correction profile 873de604d8b058b8" in page
    assert "no longer stored" not in page  # five of them are in one window
    (plant.folder / "L2.pdf").rename(plant.folder / "released.pdf")
    remove_the_measurements(plant)
    page = certificate(plant, "L-1")
    assert "Not confirmed" in page and "4 4 0 0 0 100.00 %" in page
    assert "tan, version 1 (1); tan, version 2 (3)" in page and "no longer stored" in page
