"""Color differences. Arguments are CIELAB and broadcast; signs are sample minus standard."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import floats, join, norm, split, triples
from ._grid import FloatArray
from ._plain import FEW, plain
from ._scales import lab_to_din99, lab_to_lch, lab_to_xyz, xyz_to_hunter_lab, xyz_to_luv

_Lab = Sequence[Any]
"""L*, a* and b*: three floats, or three arrays."""

_BLOCK = 8192  # pairs whose temporaries stay in the processor's cache
_TINY = 1e-300
# T of CIEDE2000, as the real part of a polynomial in exp(i·hue).
_T1, _T2, _T3, _T4 = (
    complex(size * np.exp(1j * np.radians(phase)))
    for size, phase in ((-0.17, -30), (0.24, 0), (0.32, 6), (-0.20, -63))
)


def lab_differences(standard_lab: ArrayLike, sample_lab: ArrayLike) -> FloatArray:
    """Signed ΔL*, Δa*, Δb*, ΔC*ab and ΔH*ab, shape (..., 5)."""
    standard, sample = triples(standard_lab), triples(sample_lab)
    if _are_few(standard, sample):
        first = standard.tolist()
        return np.array([_differences(plain, first, each) for each in sample.tolist()])
    return join(*_differences(np, split(standard), split(sample)))


def _are_few(standard: FloatArray, sample: FloatArray) -> bool:
    return standard.ndim == 1 and sample.ndim == 2 and 0 < len(sample) <= FEW


def _differences(xp: Any, standard: _Lab, sample: _Lab) -> tuple[Any, ...]:
    """`xp` is NumPy for arrays, and `plain` for floats."""
    (l1, a1, b1), (l2, a2, b2) = standard, sample
    c1, c2 = xp.sqrt(a1 * a1 + b1 * b1), xp.sqrt(a2 * a2 + b2 * b2)
    turn = xp.arctan2(b2 * a1 - a2 * b1, a2 * a1 + b2 * b1)
    return l2 - l1, a2 - a1, b2 - b1, c2 - c1, 2 * xp.sqrt(c1 * c2) * xp.sin(turn / 2)


def delta_e_76(standard_lab: ArrayLike, sample_lab: ArrayLike) -> FloatArray:
    """ΔE*ab."""
    return norm(triples(sample_lab) - triples(standard_lab))


def delta_e_uv(standard_lab: ArrayLike, sample_lab: ArrayLike, white: ArrayLike) -> FloatArray:
    """ΔE*uv, of colors given as CIELAB against `white`."""
    one, two = (xyz_to_luv(lab_to_xyz(lab, white), white) for lab in (standard_lab, sample_lab))
    return norm(two - one)


def delta_e_hunter(standard_lab: ArrayLike, sample_lab: ArrayLike, white: ArrayLike) -> FloatArray:
    """Hunter ΔE, of colors given as CIELAB against `white`."""
    standard, sample = lab_to_xyz(standard_lab, white), lab_to_xyz(sample_lab, white)
    return norm(xyz_to_hunter_lab(sample, white) - xyz_to_hunter_lab(standard, white))


def delta_e_din99(standard_lab: ArrayLike, sample_lab: ArrayLike) -> FloatArray:
    """ΔE99 (DIN 6176)."""
    return norm(lab_to_din99(sample_lab) - lab_to_din99(standard_lab))


def _weighted(standard_lab: ArrayLike, sample_lab: ArrayLike, *divisors: ArrayLike) -> FloatArray:
    return norm(lab_differences(standard_lab, sample_lab)[..., [0, 3, 4]] / join(*divisors))


def delta_e_cmc(
    standard_lab: ArrayLike, sample_lab: ArrayLike, lightness: float = 2.0, chroma: float = 1.0
) -> FloatArray:
    """CMC(l:c) (ISO 105-J03). The ellipsoid is the standard's, so the order matters."""
    l1, c1, h1 = split(lab_to_lch(standard_lab))
    s_l = np.where(l1 < 16, 0.511, 0.040975 * l1 / (1 + 0.01765 * np.abs(l1)))
    s_c = 0.0638 * c1 / (1 + 0.0131 * c1) + 0.638
    f = np.sqrt(c1**4 / (c1**4 + 1900))
    t = np.where(
        (h1 >= 164) & (h1 <= 345),
        0.56 + np.abs(0.2 * np.cos(np.radians(h1 + 168))),
        0.36 + np.abs(0.4 * np.cos(np.radians(h1 + 35))),
    )
    return _weighted(standard_lab, sample_lab, lightness * s_l, chroma * s_c, s_c * (f * t + 1 - f))


def delta_e_94(
    standard_lab: ArrayLike,
    sample_lab: ArrayLike,
    k_l: float = 1.0,
    k_c: float = 1.0,
    k_h: float = 1.0,
    *,
    textiles: bool = False,
) -> FloatArray:
    """CIE94 (CIE 116), weighted by the standard's chroma.

    `textiles` takes that trade's constants: kL doubled, K1 = 0.048 and K2 = 0.014.
    """
    c1 = lab_to_lch(standard_lab)[..., 1]
    s_l, k1, k2 = (2, 0.048, 0.014) if textiles else (1, 0.045, 0.015)
    return _weighted(standard_lab, sample_lab, k_l * s_l, k_c * (1 + k1 * c1), k_h * (1 + k2 * c1))


def _vividness(xp: Any, chroma: Any) -> Any:
    cube = chroma * chroma * chroma
    seventh = cube * cube * chroma
    return xp.sqrt(seventh / (seventh + 25.0**7))


def _ciede2000_parts(xp: Any, standard: _Lab, sample: _Lab) -> tuple[Any, ...]:
    """ΔL′/SL, ΔC′, ΔH′, SC, SH and RT."""
    (l1, a1, b1), (l2, a2, b2) = standard, sample
    bb1, bb2 = b1 * b1, b2 * b2
    stretch = 1.5 - 0.5 * _vividness(xp, (xp.sqrt(a1 * a1 + bb1) + xp.sqrt(a2 * a2 + bb2)) / 2)
    a1, a2 = a1 * stretch, a2 * stretch
    c1, c2 = xp.sqrt(a1 * a1 + bb1), xp.sqrt(a2 * a2 + bb2)
    # Hues as unit vectors, which spares most of the trigonometry. A gray's is 0, and so is ΔH′.
    per_c1, per_c2 = 1 / (c1 + _TINY), 1 / (c2 + _TINY)
    x1, y1, x2, y2 = a1 * per_c1, b1 * per_c1, a2 * per_c2, b2 * per_c2
    dx, dy = x2 - x1, y2 - y1
    # The sine of the turn. Between opposite hues it counts upward from the one below 180°.
    turn = x1 * y2 - y1 * x2
    turn = xp.copysign(1.0, xp.where(abs(turn) > 1e-12, turn, xp.where(y1 == 0, x1, y1)))
    delta_h = turn * xp.sqrt(c1 * c2 * (dx * dx + dy * dy))
    # Both the sum and the chord's normal point at the mean hue, and they never vanish together.
    x, y = x1 + x2 + turn * dy, y1 + y2 - turn * dx
    hue = xp.arctan2(-y, -x) + np.pi
    per_length = 1 / (xp.sqrt(x * x + y * y) + _TINY)
    z = x * per_length + 1j * (y * per_length)
    t = 1 + (z * (_T1 + z * (_T2 + z * (_T3 + z * _T4)))).real
    chroma = (c1 + c2) / 2
    from_mid, from_blue = (l1 + l2) / 2 - 50, hue * (180 / 25 / np.pi) - 275 / 25
    from_mid *= from_mid
    s_l = 1 + 0.015 * from_mid / xp.sqrt(20 + from_mid)
    rotation = np.pi / 3 * xp.exp(-from_blue * from_blue)
    r_t = -2 * _vividness(xp, chroma) * xp.sin(rotation)
    return (l2 - l1) / s_l, c2 - c1, delta_h, 1 + 0.045 * chroma, 1 + 0.015 * chroma * t, r_t


def _in_blocks(
    function: Callable[[FloatArray, FloatArray], FloatArray], one: FloatArray, two: FloatArray
) -> FloatArray:
    if max(one.size, two.size) <= 3 * _BLOCK:
        return function(one, two)
    shape = np.broadcast_shapes(one.shape, two.shape)
    one, two = (np.broadcast_to(array, shape).reshape(-1, 3) for array in (one, two))
    blocks = (slice(start, start + _BLOCK) for start in range(0, len(one), _BLOCK))
    return np.concatenate([function(one[rows], two[rows]) for rows in blocks]).reshape(shape[:-1])


def delta_e_2000(
    standard_lab: ArrayLike,
    sample_lab: ArrayLike,
    k_l: float = 1.0,
    k_c: float = 1.0,
    k_h: float = 1.0,
) -> FloatArray:
    """CIEDE2000 (ISO/CIE 11664-6)."""

    def total(xp: Any, standard: _Lab, sample: _Lab) -> Any:
        delta_l, delta_c, delta_h, s_c, s_h, r_t = _ciede2000_parts(xp, standard, sample)
        lightness, chroma, hue = delta_l / k_l, delta_c / (k_c * s_c), delta_h / (k_h * s_h)
        return xp.sqrt(lightness * lightness + chroma * (chroma + r_t * hue) + hue * hue)

    standard, sample = triples(standard_lab), triples(sample_lab)
    if _are_few(standard, sample) and all(type(k) in (int, float) and k for k in (k_l, k_c, k_h)):
        first = standard.tolist()
        return np.array([total(plain, first, each) for each in sample.tolist()])
    return _in_blocks(lambda one, two: floats(total(np, split(one), split(two))), standard, sample)


def delta_e_2000_terms(
    standard_lab: ArrayLike,
    sample_lab: ArrayLike,
    k_l: float = 1.0,
    k_c: float = 1.0,
    k_h: float = 1.0,
) -> FloatArray:
    """Signed ΔL00, ΔC00 and ΔH00, whose squares add up to that of ΔE00 (Nobbs, 2002)."""
    parts = _ciede2000_parts(np, split(standard_lab), split(sample_lab))
    lightness, delta_c, delta_h, s_c, s_h, r_t = parts
    c, h = k_c * s_c, k_h * s_h
    spread = h * h - c * c
    phi = np.arctan2(r_t * c * h * np.where(spread > 0, 1, -1), np.abs(spread)) / 2
    cos, sin, tan = np.cos(phi), np.sin(phi), np.tan(phi)
    chroma = (delta_c * cos + delta_h * sin) / (c * np.sqrt(2 * h / (2 * h + r_t * c * tan)))
    hue = (delta_h * cos - delta_c * sin) / (h * np.sqrt(2 * c / (2 * c - r_t * h * tan)))
    return join(lightness / k_l, chroma, hue)
