"""Counts of lamps to judged light, on a detector that shares no code with the emulators."""

import colour
import numpy as np
import pytest

from spectrod.core.clock import Stamp
from spectrod.core.fields import Sample
from spectrod.evaluate.modes import make_guards, make_pipeline
from spectrod.evaluate.quality.standard import Standard, standard_from_measurements
from spectrod.evaluate.quality.tolerance import Tolerance
from spectrod.evaluate.recipe import RULES, Recipe, Reference, Source
from spectrod.evaluate.settings import ColorSettings
from spectrod.evaluate.window import Window

pytestmark = pytest.mark.filterwarnings("ignore::colour.utilities.ColourRuntimeWarning")
NM = np.polyval([-2e-5, 0.47, 337.3], np.arange(1024))
FULL, LAMP_MS, SAMPLE_MS = 65535, 40, 10
RESPONSE = 4e4 * np.exp(-(((NM - 540) / 220) ** 2)) * (1 + 0.1 * np.sin(NM / 17))
HALOGEN = 0.04 * colour.sd_CIE_standard_illuminant_A(colour.SpectralShape(330, 830, 1))[NM] / 200


def cie(name, peak=0.09):
    lamp = colour.SDS_ILLUMINANTS[name]
    return peak * np.interp(NM, lamp.wavelengths, lamp.values / lamp.values.max(), 0, 0)


def line(centre_nm, width_nm, peak=0.09):
    return peak * np.exp(-0.5 * ((NM - centre_nm) / width_nm) ** 2)


def counts(power, ms=SAMPLE_MS, noise=8, seed=1):
    """The dark grows with the time, and the detector loses 6 % at full scale."""
    light = RESPONSE * power * ms
    grain = np.random.default_rng(seed).normal(0, noise, NM.size)
    return np.minimum(1500 + 20 * ms + light / (1 + 1e-6 * light) + grain, FULL).round()


def standard(tolerance, name="s", **light):
    return Standard.model_validate({"name": name, "light": light, "tolerance": tolerance})


def pipeline(*standards, unit="W/m2/nm", lamp=HALOGEN):
    def reference(step, power, ms):
        optics = dict.fromkeys(("serial", "geometry", "specular"))
        return Reference(
            id=step,
            step=step,
            taken=Stamp.at(0),
            source=Source(model="m", settings={"integration_ms": ms}, **optics),
            fingerprint="",
            counts=tuple(counts(power, ms, 3, seed=2)),
            lamp_dark=tuple(counts(0, LAMP_MS, 3, seed=3)),
        )

    dark = reference("dark", 0, SAMPLE_MS)
    recipe = Recipe(
        **dict.fromkeys(("white_tile", "sphere")),
        rules=RULES,
        mode="emission",
        source=dark.source,
        wavelengths_nm=tuple(NM),
        unit="counts",
        linearity=(1, -1e-6),
        full_scale=FULL,
        dark=dark,
        white=reference("white", lamp, LAMP_MS),
        reference_lamp=Sample(name="lamp", wavelengths_nm=tuple(NM), values=tuple(lamp)),
        power_unit=unit,
        bandwidth_nm=0,
        bin_nm=5,
        color=ColorSettings(),
        standards=standards,
    )
    return make_pipeline(Recipe.model_validate_json(recipe.model_dump_json()))


def results(pipeline, *frames):
    raw = np.array(frames)
    found = make_guards(pipeline, ()).check(raw, pipeline.uncorrected(raw))
    clipped = pipeline.saturated(raw)
    heads = [{"flags": ["saturated"] * c + found.get(row, [])} for row, c in enumerate(clipped)]
    return pipeline.run(raw, heads).results


def measure(pipeline, *frames):
    return results(pipeline, *frames).bodies()


def outcome(pipeline, frame):
    (body,) = measure(pipeline, frame)
    return body["quality"]["verdict"], body["quality"]["reason"], body["flags"]


@pytest.mark.parametrize("name", ["LED-B2", "LED-RGB1", "FL11"])
def test_counts_at_another_integration_time_give_the_lamps_own_values(name):
    fine = np.arange(380, 781)
    truth = colour.SpectralDistribution(np.interp(fine, NM, cie(name)), fine)
    tm30 = colour.colour_fidelity_index(truth, True, "ANSI/IES TM-30-18")
    (body,) = measure(pipeline(), counts(cie(name)))
    light, spectrum = body["light"], body["spectrum"]
    assert (body["flags"], body["color"], light["level_unit"]) == ([], {}, "lx")
    assert light["cct_k"] == pytest.approx(tm30.CCT, abs=3)
    assert (light["rf"], light["rg"]) == pytest.approx((tm30.R_f, tm30.R_g), abs=0.1)
    lux = 683 * truth.values @ colour.MSDS_CMFS["cie_2_1931"][fine][:, 1]
    assert light["level"] == pytest.approx(lux, rel=0.002)
    assert sum(spectrum["values"]) * 5 == pytest.approx(truth.values.sum(), rel=0.003)


def test_each_kind_of_limit_names_what_is_wrong():
    frame = counts(cie("LED-B2"))  # 2998 K, Ra 83, R9 18
    for tolerance, expected in [
        ({"fail": 5, "ansi_bins": [3000]}, ("pass", "within tolerance")),
        ({"warn": 1, "fail": 5}, ("warn", "too far from the target's chromaticity")),
        ({"ansi_bins": [2700]}, ("fail", "outside the ANSI bin of 2700 K")),
        ({"indices": {"r9": {"fail": {"min": 50}}}}, ("fail", "R9 too low")),
        ({"indices": {"cct_k": {"fail": [2600, 2900]}}}, ("fail", "CCT too high")),
    ]:
        assert outcome(pipeline(standard(tolerance, ansi_bin=3000)), frame)[:2] == expected


def test_what_is_undefined_or_dark_cannot_pass():
    at_most = pipeline(standard({"indices": {"cct_k": {"fail": {"max": 9000}}}}))
    assert outcome(at_most, counts(line(525, 14))) == ("fail", "CCT is undefined", [])
    dim = pipeline(standard({"indices": {"level": {"fail": {"max": 9}}}}, level_unit="lx"))
    bodies = measure(dim, *(counts(0, seed=seed) for seed in range(50)))
    seen = {(b["quality"]["verdict"], b["quality"]["reason"], b["light"]["x"]) for b in bodies}
    assert seen == {("fail", "no light", None)}


def test_a_reading_that_cannot_be_trusted_does_not_pass():
    wide, good = pipeline(standard({"fail": 500}, cct_k=3000)), cie("LED-B2")
    spiked, lost_digit = counts(good), counts(good)
    spiked[300] += 30000
    lost_digit[550] //= 10
    for frame, verdict, flags in [
        (counts(good + line(546, 0.5, 0.04)), "pass", []),  # a line, 2.6 pixels wide
        (counts(good + line(546, 0.5, 0.3)), "fail", ["saturated"]),
        (counts(good / 20), "warn", ["weak_signal"]),
        (counts(good) - 1200, "warn", ["negative"]),  # the dark has fallen
        (spiked, "warn", ["lone_spike"]),
        (lost_digit, "warn", ["lone_spike"]),
    ]:
        assert outcome(wide, frame)[::2] == (verdict, flags)
    assert measure(wide, counts(good), counts(good))[1]["flags"] == ["frozen"]


@pytest.mark.parametrize("step_nm", [5, 10])
def test_the_structure_of_a_real_lamp_in_coarse_bands_is_no_fault(step_nm):
    nm = np.arange(380.0, 781.0, step_nm)
    calibrated = dict.fromkeys(("reference_lamp", "dark", "white"))
    calibrated |= {"unit": "reflectance", "wavelengths_nm": tuple(nm)}
    meter = make_pipeline(pipeline().recipe.model_copy(update=calibrated))
    lamps = [np.interp(nm, NM, cie(name)) for name in ("D65", "HP5", "FL10", "LED-RGB1")]
    noise = np.random.default_rng(1).normal(0, 1e-5, nm.size)
    assert [body["flags"] for body in measure(meter, *lamps, noise)] == [[]] * 4 + [["no_light"]]


def test_light_that_the_reference_lamp_does_not_reach_is_a_doubt():
    blind = pipeline(standard({"fail": 500}, cct_k=3000), lamp=HALOGEN * (NM > 415))
    assert outcome(blind, counts(cie("LED-B2")))[::2] == ("pass", [])
    assert outcome(blind, counts(cie("LED-V1")))[::2] == ("warn", ["outside_range"])
    with pytest.raises(ValueError, match="reference lamp"):
        pipeline(lamp=HALOGEN * (NM > 470))


@pytest.mark.parametrize("unit", [None, "relative", "W/nm"])
def test_a_level_is_limited_only_in_the_certificates_unit(unit):
    with pytest.raises(ValueError, match="limits the level in lx"):
        pipeline(standard({"indices": {"level": {"fail": [1, 2]}}}, level_unit="lx"), unit=unit)
    nominal = standard({"fail": 5}, cct_k=3000, level=5, level_unit="lx")
    (body,) = measure(pipeline(nominal, unit=unit), counts(cie("LED-B2")))
    assert body["quality"]["delta"]["l"] is None
    assert (body["light"]["level"] is None) == (unit != "W/nm")


@pytest.mark.parametrize(
    ("tolerance", "message"),
    [
        ({"l": {"fail": 1}}, "no CIELAB"),
        ({"fail": 3}, "steps from a chromaticity"),
        ({"ansi_bins": [3100]}, "expected ansi_bins from"),
        ({"indices": {"cri": {"fail": [1, 2]}}}, "no index 'cri'"),
        ({"indices": {"level": {"fail": [1, 2]}}}, "needs light.level_unit"),
    ],
)
def test_a_limit_that_could_not_be_evaluated_is_refused(tolerance, message):
    with pytest.raises(ValueError, match=message):
        ColorSettings().check(standard(tolerance))


def test_sorting_takes_the_bin_that_holds_the_lamp_before_a_nearer_centre():
    near = standard({"ansi_bins": [3500]}, "near", cct_k=3000)
    holding = standard({"ansi_bins": [3000]}, "holding", cct_k=3200)
    bodies = measure(pipeline(near, holding), counts(cie("LED-B2")), counts(cie("LED-B1")))
    sorted_ = [(body["quality"]["standard"], body["quality"]["verdict"]) for body in bodies]
    assert sorted_ == [("holding", "pass"), ("near", "fail")]


def test_a_window_with_one_dark_reading_fails():
    lamps = pipeline(standard({"fail": 5}, cct_k=3000))
    raw = np.array([counts(cie("LED-B2") * (seed != 2), seed=seed) for seed in range(5)])
    window = Window(lamps, 0)
    window.add(raw, results(lamps, *raw), 0)
    head = {"flags": window.flags, "window": window.summary()}
    quality = lamps.run(window.mean(), [head]).results.qualities[0]
    assert (quality["verdict"], quality["reason"]) == ("fail", "worst reading: no light")


def test_a_standard_from_measurements_of_one_lamp():
    warm, again, cool = measure(
        pipeline(), counts(cie("LED-B2")), counts(cie("LED-B2"), seed=5), counts(cie("LED-B3"))
    )
    golden = standard_from_measurements("golden", [warm, again], Tolerance(fail=2))
    assert golden.light.xy == pytest.approx((0.4357, 0.4012), abs=0.0003)
    quality = measure(pipeline(golden), counts(0.9 * cie("LED-B2")))[0]["quality"]
    assert quality["delta_e"] < 0.1 and quality["delta"]["l"] == pytest.approx(-10, abs=0.1)
    with pytest.raises(ValueError, match="steps from their mean"):
        standard_from_measurements("golden", [warm, cool], Tolerance(fail=2))
