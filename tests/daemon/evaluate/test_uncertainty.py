"""Each measurement's uncertainty, the flag `outside_profile`, and when that is a doubt."""

import math
from dataclasses import replace

import numpy as np
import pytest

from spectrod.evaluate.pipeline import Pipeline
from spectrod.evaluate.recipe import RULES, Recipe, Source
from spectrod.evaluate.settings import ColorSettings
from spectrod_calibration import Hitch
from support.coated import BARE, LIGHTNESS, light_fit
from support.optics import GRID
from support.quality import spectrum, standard

DARK, LIGHT = BARE[LIGHTNESS.argmin()], BARE[np.flatnonzero(LIGHTNESS > 55)[0]]


def run(readings, flags=(), **parts):
    recipe = Recipe(
        rules=RULES,
        source=Source(model="m", serial=None, geometry=None, specular=None, settings={}),
        wavelengths_nm=tuple(GRID.wavelengths_nm),
        unit="reflectance",
        linearity=(),
        full_scale=None,
        dark=None,
        white=None,
        white_tile=None,
        bandwidth_nm=0,
        bin_nm=10,
        sphere=None,
        profile=light_fit().profile.to_json(),
        color=ColorSettings(),
    ).model_copy(update=parts)
    heads = [{"flags": flags}] * len(readings)
    return Pipeline(recipe).run(np.array(readings), heads).results.bodies()


def on_target(reading, name="s", **tolerance):
    values = light_fit().profile.apply(reading)
    return standard(name, spectrum=spectrum(values, GRID), tolerance=tolerance)


def test_each_measurement_has_its_own_uncertainty_and_flag():
    light, dark = run([LIGHT, DARK])
    assert (list(light["flags"]), dark["flags"]) == ([], ["outside_profile"])
    assert dark["uncertainty"] > 2 * light["uncertainty"]
    (noisy,) = run([LIGHT], repeatability_mcdm=0.4)
    assert noisy["uncertainty"] == pytest.approx(math.hypot(light["uncertainty"], 1.1), abs=2e-4)
    assert run([DARK]) == [dark]


def test_the_flag_is_made_again_and_never_copied():
    light, dark = run([LIGHT, DARK], flags=["outside_profile", "battery_low"])
    assert (light["flags"], dark["flags"]) == (["battery_low"], ["outside_profile", "battery_low"])
    assert run([DARK], flags=["outside_profile"], profile=None)[0]["flags"] == []


def test_outside_is_a_doubt_only_beyond_the_fail_limit_and_with_nothing_to_cover_it():
    stated = run([DARK])[0]["uncertainty"]

    def doubted(tolerance, **parts):
        (body,) = run([DARK], standards=(on_target(DARK, **tolerance),), **parts)
        assert body["flags"] == ["outside_profile"]
        doubts = list(body["quality"].get("doubts", ()))
        assert body["quality"]["verdict"] == ("warn" if doubts else "pass")
        return doubts == ["outside_profile"]

    tight = {"fail": 0.95 * stated}
    assert doubted(tight)
    assert doubted({"warn": 0.95 * stated})
    assert doubted({"l": {"fail": [-0.5 * stated, 0.5 * stated]}})
    assert not doubted({"warn": 0.1, "fail": 1.05 * stated})
    assert not doubted(tight, checked_standards=("s",))
    assert doubted(tight, checked_standards=("another",))
    assert not doubted({"fail": 0.01}, hitch=Hitch(GRID, np.ones(36), 0.0).to_json())
    assert not doubted(tight, rules=1)


def test_the_guard_band_is_each_measurements_own():
    light, dark = (body["uncertainty"] for body in run([LIGHT, DARK]))
    limit = (light + dark) / 2
    standards = on_target(LIGHT, "light", fail=limit), on_target(DARK, "dark", fail=limit)
    qualities = [b["quality"] for b in run([DARK, LIGHT], standards=standards, guard_band=True)]
    assert [(q["verdict"], q["guard_band"]) for q in qualities] == [("fail", dark), ("pass", light)]


def test_a_hitch_takes_away_the_profiles_part_and_adds_its_own_noise():
    earlier = Hitch(GRID, np.ones(36), 0.0)
    hitch = replace(earlier, reading=DARK).to_json()
    assert run([DARK], hitch=hitch)[0]["uncertainty"] < 0.5 * run([DARK])[0]["uncertainty"]
    alone = {"profile": None, "repeatability_mcdm": 0.1}
    assert run([DARK], hitch=hitch, **alone)[0]["uncertainty"] == 0.3889
    assert run([DARK], hitch=earlier.to_json(), **alone)[0]["uncertainty"] == 0.275
