"""A roll's figures, against webs whose color is known at every place."""

import itertools
import json

import numpy as np
import pytest

from spectrod.core.codes import Verdict
from spectrod.evaluate.quality.region import Region
from spectrod.evaluate.quality.tolerance import Tolerance
from spectrod.evaluate.roll.figures import figures
from spectrod.evaluate.roll.record import Roll
from spectrod_colorimetry import Formula

LAB = np.array([50.0, 10, -20])
REGION = Region(LAB, np.array([95.0, 100, 108]), Formula.parse("de76"), Tolerance(fail=1))
STOPS_M = [0.1, 0.45, 0.8, 1.15, 1.5]


def reading(along_m, across_m, delta_l=0.0, delta_b=0.0, standard="blue", doubts=()):
    delta_e = float(np.hypot(delta_l, delta_b))
    verdict = Verdict.FAIL if delta_e > 1 else Verdict.WARN if doubts else Verdict.PASS
    quality = {"standard": standard, "version": 1, "verdict": verdict, "delta_e": delta_e}
    quality["formula"] = "de76"
    return {
        "position": {"along_m": along_m, "across_m": across_m},
        "lab": np.add(LAB, [delta_l, 0, delta_b]).tolist(),
        "quality": quality | {"condition": "D65/10", "reason": f"{delta_l:g}", "doubts": doubts},
    }


def traverse(length_m):
    return zip(range(length_m), itertools.cycle([*STOPS_M, *STOPS_M[::-1]]))


def of(readings):
    roll = Roll()
    for each in readings:
        roll.add(**each)
    return figures(roll, REGION, {"pass": 1000, "fail": 5}, with_map=True)


def spans(result):
    return [(each["from_m"], each["to_m"]) for each in result["stretches"]]


def test_sides_and_ends_are_told_apart():
    found = of(reading(x, y, 0.5 * (y - 0.8), 0.6 * (x >= 500)) for x, y in traverse(1000))
    differences = {name: (d["l"], d["b"]) for name, d in found["differences"].items()}
    assert differences == {
        "left_center": pytest.approx((-0.35, 0), abs=1e-3),
        "right_center": pytest.approx((0.35, 0), abs=1e-3),
        "left_right": pytest.approx((-0.7, 0), abs=1e-3),
        "end_start": pytest.approx((0, 0.6), abs=1e-3),
    }
    assert found["differences"]["left_right"]["delta_e"] == pytest.approx(0.7)
    assert (found["along_m"], found["across_m"]) == ([0, 999], [0.1, 1.5])
    assert sum(cell["count"] for cell in found["map"]["cells"]) == found["placed"] == 1000
    assert (found["unplaced"], found["unplaced_failed"]) == (5, 5)


def test_a_figure_that_the_readings_cannot_give_is_left_out():
    assert of([reading(1.0, 0.5)])["differences"] == {}
    assert of(reading(x, None) for x in range(50))["differences"].keys() == {"end_start"}
    across_only = of(reading(None, y) for y in (0.1, 1.5))
    assert (across_only["differences"].keys(), across_only["placed"]) == ({"left_right"}, 0)
    one_pass = of(reading(x, x / 10, x / 20) for x in range(16))
    assert "end_start" not in one_pass["differences"]
    assert of(reading(x, y, standard=str(x % 2)) for x, y in traverse(50))["differences"] == {}


def test_a_change_of_condition_or_a_clipped_reading_is_no_difference_in_the_web():
    readings = [reading(x, None) for x in range(20)]
    found = of([*readings, reading(20, None, 30, doubts=("saturated",))])
    assert found["differences"]["end_start"]["delta_e"] == 0
    assert [(s["from_m"], s["max_delta_e"]) for s in found["stretches"]] == [(20, None)]
    other = reading(20, None)
    other["lab"], other["quality"]["condition"] = [48, 5, -25], "A/10"
    assert of([*readings, other])["differences"] == {}


def test_a_stretch_runs_from_its_first_bad_reading_to_its_last():
    bad = {10: 2, 11: 3, 12: 2, 20: 2, 22: 2, 29: 2}
    doubted = {21: ("white_expired",)}
    found = of(reading(x, None, bad.get(x, 0), doubts=doubted.get(x, ())) for x in range(30))
    assert spans(found) == [(10, 12), (20, 22), (29, 29)]
    first = found["stretches"][0]
    assert (first["outer_from_m"], first["outer_to_m"]) == (9, 13)
    assert (first["count"], first["max_delta_e"], first["reason"]) == (3, 3, "3")
    assert spans(of(reading(x, None, bad.get(x, 0)) for x in range(15, 0, -1))) == [(10, 12)]


def test_good_web_beside_a_bad_edge_does_not_end_its_stretch():
    found = of(reading(x, y, 2 * (100 <= x < 200 and y > 1)) for x, y in traverse(300))
    (stretch,) = found["stretches"]
    assert (stretch["from_m"], stretch["to_m"]) == (103, 196)
    assert stretch["outer_from_m"] < 100 and stretch["outer_to_m"] > 200
    assert (stretch["left_m"], stretch["right_m"]) == (1.15, 1.5)
    for cell in found["map"]["cells"]:
        assert cell["state"] == "pass" or cell["across_m"] + found["map"]["width_m"] > 1


def test_a_long_bad_roll_stays_small_loses_no_failure_and_resumes_from_its_parts():
    random = np.random.default_rng(0)
    places = zip(np.cumsum(random.uniform(0, 2, 6000)), random.uniform(-1, 1, 6000), strict=True)
    readings = [reading(float(x), float(y), 2.0 * (random.random() < 0.06)) for x, y in places]
    roll, parts = Roll(), {}
    for at, each in enumerate(readings, 1):
        roll.add(**each)
        if at % 50 == 0:
            parts = {k: v for k, v in (parts | roll.changes()).items() if v is not None}
        if at % 2000 == 0:
            roll = Roll.from_parts(json.loads(json.dumps(parts)))
    found = figures(roll, REGION, {"pass": 1000, "fail": 5}, with_map=True)
    assert found == of(readings)
    assert len(parts) <= 130 and len(found["stretches"]) == 100
    failed = [r["position"]["along_m"] for r in readings if r["quality"]["verdict"] == "fail"]
    assert all(any(low <= x <= high for low, high in spans(found)) for x in failed)
    assert sum(each["count"] for each in found["stretches"]) == len(failed)
    assert any(each["joined"] for each in found["stretches"])
