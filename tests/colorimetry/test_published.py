"""Published values: Hunt and Pointer, Measuring Colour, 4th edition, unless another is named."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spectrod_colorimetry as sc
from spectrod_colorimetry import Colorimeter, Condition, Grid
from spectrod_colorimetry._scales import hunter_coefficients
from spectrod_colorimetry._tables import table
from support.needs import shared

FIVE_NM = Grid(380, 5, 81)
# 6.17.3: X, Y, Z, L*, a*, b* under D65
NPL = {
    2: [
        [20.8678, 13.9896, 7.8730, 44.2181, 42.0793, 20.5017],
        [15.9417, 22.8142, 18.1345, 54.8804, -29.7736, 12.1677],
        [5.8921, 5.3738, 10.9944, 27.7743, 9.2059, -17.6605],
    ],
    10: [
        [19.5900, 13.5851, 7.7570, 43.6320, 38.5588, 19.5044],
        [16.2292, 22.8720, 17.1960, 54.9403, -28.1587, 13.6836],
        [5.9577, 5.5233, 11.2851, 28.1764, 8.3657, -18.2323],
    ],
}
# ASTM E308: Xn and Zn for 2°, then for 10°
WHITES = {
    "A": (109.850, 35.585, 111.144, 35.200),
    "C": (98.074, 118.232, 97.285, 116.145),
    "D50": (96.422, 82.521, 96.720, 81.427),
    "D55": (95.682, 92.149, 95.799, 90.926),
    "D65": (95.047, 108.883, 94.811, 107.304),
    "D75": (94.972, 122.638, 94.416, 120.641),
    "F2": (99.186, 67.393, 103.279, 69.027),
    "F7": (95.041, 108.747, 95.792, 107.686),
    "F11": (100.962, 64.350, 103.863, 65.607),
}
# The book sums rounded 5 nm tables, which better weights follow this closely.
WITHIN = 0.01
METHODS = pytest.mark.parametrize("method", ["spline", "e308"])


def rows(name, columns):
    return np.loadtxt(shared(f"reference/{name}"), delimiter=",", skiprows=1, usecols=columns)


@METHODS
@pytest.mark.parametrize("observer", NPL)
def test_npl_tiles(observer, method):
    condition = Condition.parse(f"D65/{observer}")
    tiles = rows("npl-tiles.csv", range(1, 82))
    colors = Colorimeter(FIVE_NM, [condition], method=method).measure(tiles)
    published = np.array(NPL[observer])
    assert_allclose(colors.xyz[condition], published[:, :3], atol=WITHIN)
    assert np.linalg.norm(colors.lab[condition] - published[:, 3:], axis=1).max() < WITHIN


@METHODS
def test_observer_and_field_size_metamerism(method):
    names = ["field_size_metamerism", "observer_metamerism(D65/2)", "observer_metamerism"]
    meter = Colorimeter(FIVE_NM, [Condition.parse("D65/10")], method=method, indices=names)
    field, two, ten = meter.measure(rows("npl-tiles.csv", range(1, 82))).indices.values()
    assert_allclose(field, [3.7057, 2.2157, 1.0929], atol=WITHIN)
    assert_allclose([two[0], ten[0]], [0.4910, 0.3281], atol=WITHIN)


def test_the_shipped_deviate_observer_is_the_published_one():
    shipped = np.column_stack(list(table("deviate_observer").values()))
    assert_allclose(shipped, rows("standard-deviate-observer.csv", range(4)))


@METHODS
@pytest.mark.parametrize("correction", ["multiplicative", "additive", "spectral"])
def test_metameric_pair(correction, method):
    sample, gray = rows("metameric-pair.csv", range(1, 82))
    meter = Colorimeter(FIVE_NM, [Condition.parse("D65/2")], method=method)
    assert sc.pair_index(meter, gray, sample, "de76") < 2 * WITHIN
    index = sc.pair_index(meter, gray, sample, f"metamerism(A:{correction})")
    assert index == pytest.approx(1.9956, abs=WITHIN)


def test_e308_table_6():
    computed = sc.weights(Grid(360, 10, 43), Condition.parse("D65/10"), 10, "e308")
    assert_allclose(computed, rows("e308-table6-d65-10deg-10nm.csv", (1, 2, 3)), atol=0.0015)


def test_sharma_pairs_in_both_orders():
    pairs = np.loadtxt(shared("reference/ciede2000-sharma.txt"), comments=("#", "LAB"))
    one, two, published = pairs[:, :3], pairs[:, 3:6], pairs[:, 6]
    assert len(pairs) == 34
    assert_allclose(sc.delta_e_2000(one, two), published, atol=1e-4)
    assert_allclose(sc.delta_e_2000(two, one), published, atol=1e-4)
    assert_allclose(np.linalg.norm(sc.delta_e_2000_terms(one, two), axis=1), published, atol=1e-4)
    # Few samples against one standard are computed without arrays.
    for standards, samples in ((one, two), (two, one)):
        few = [sc.delta_e_2000(a, [b])[0] for a, b in zip(standards, samples, strict=True)]
        assert_allclose(few, published, atol=1e-4)


@pytest.mark.parametrize("difference", [sc.delta_e_2000, sc.lab_differences])
def test_a_difference_is_the_same_for_few_samples_as_for_many(difference):
    samples = np.random.default_rng(0).normal([50, 0, 0], 30, (60, 3))
    samples[:6] = [[50, 0, 0], [0, 0, 0], [40, -10, 20], [np.nan] * 3, [np.inf] * 3, [1e200] * 3]
    with np.errstate(all="ignore"):
        for standard in ([50, 0, 0], [40, 10, -20]):
            few = np.concatenate([difference(standard, part) for part in np.split(samples, 30)])
            assert_allclose(few, difference(standard, samples), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("standard", "sample", "published"),
    [
        (
            (60.2574, -34.0099, 36.2677),
            (60.4626, -34.1751, 39.4387),
            (0.1796, 0.7481, -1.0034, 1.2644),
        ),
        (
            (22.7233, 20.0904, -46.6940),
            (23.0331, 14.9730, -42.5619),
            (0.2211, -1.5224, -1.3356, 2.0373),
        ),
        (
            (90.9257, -0.5406, -0.9208),
            (88.6381, -0.8985, -0.7239),
            (-1.4360, 0.2853, -0.4714, 1.5381),
        ),
    ],
)
def test_ciede2000_in_three_terms(standard, sample, published):
    computed = [*sc.delta_e_2000_terms(standard, sample), sc.delta_e_2000(standard, sample)]
    assert_allclose(computed, published, atol=1e-4)


def test_cat02():
    degree = sc.degree_of_adaptation(200, 1.0)
    adapted = sc.cat02([19.31, 23.93, 10.14], [98.88, 90.00, 32.03], [100, 100, 100], degree)
    assert_allclose(adapted, [18.24525, 24.66297, 27.94090], atol=1e-4)


@pytest.mark.parametrize("name", WHITES)
@pytest.mark.parametrize("grid", [Grid(400, 10, 31), Grid(190, 0.5, 2000)], ids=str)
def test_white_points(name, grid):
    two, ten = (sc.weights(grid, Condition.parse(f"{name}/{o}")).sum(axis=0) for o in (2, 10))
    assert_allclose([two[1], ten[1]], 100)
    assert_allclose([*two[::2], *ten[::2]], WHITES[name], atol=0.005)


@pytest.mark.parametrize(
    ("condition", "published"),
    [
        ("D65/2", (172.3054, 67.20871)),
        ("D65/10", (172.0914, 66.71961)),
        ("A/10", (186.3257, 38.21350)),
        ("C/2", (175.0277, 70.03466)),
    ],
)
def test_hunter_coefficients(condition, published):
    """HunterLab note AN 1120."""
    white = sc.white_point(Condition.parse(condition))
    assert_allclose(hunter_coefficients(white), published, atol=5e-4)
