"""Finding the lines that lost a byte on the way and still have the right count of numbers."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from spectrod_colorimetry import FloatArray

from .._printed import odd_decimals

_MARKS_TO_BLANKS = bytes.maketrans(b",;", b"  ")
# Every digit becomes 0, a point stays, and all else becomes a blank.
_SHAPES = b" " * ord(".") + b". " + b"0" * 10 + b" " * (255 - ord("9"))

# With fewer values a curve is not smooth from band to band; with more, the daemon looks at pixels.
_BANDS = range(12, 129)
_WIDEST_STEP_NM = 20.0
# Spectra are compared as square roots, in which one step is about as visible on a black as on a
# white. This one, in one band where the eye is keenest, is about half a ΔE00.
_LEAST_STEP = 0.013
_KEENNESS = ((400, 410, 430, 620, 640, 670), (0.1, 0.25, 1.0, 1.0, 0.5, 0.1))
_ROOT_OFFSET = 0.006  # keeps the noise around zero from being magnified
_REACH = 2
# The share of the roughness around a band that one restored byte must take away.
_SHARE, _STRICT_SHARE = 0.88, 0.98  # the second at the ends, and for what could be a real peak
_NOISE_SIGMAS = 9.0
_SHOULDERS = 0.2  # both together, as a share of the peak; a bandpass of one step makes 0.25 or more


class DecimalsWatch:
    """Finds the lines of a fixed-point format in which one number has other decimals."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._fixed: int | None = None

    def damaged(self, lines: Sequence[bytes]) -> dict[int, str]:
        """What is wrong, by line."""
        text = b"\n".join(lines) + b"\n"
        if b"." not in text:
            if b";" not in text or b"," not in text:
                return {}
            text = text.replace(b",", b".")
        if self._fixed and self._all_have(self._fixed, text, len(lines)):
            return {}
        chars = np.frombuffer(text, np.uint8)
        is_digit = chars - ord("0") < 10
        points = np.flatnonzero(chars == ord("."))
        others = np.flatnonzero(~is_digit)
        decimals = others[np.searchsorted(others, points, side="right")] - points - 1
        usual = int(np.bincount(decimals).argmax())
        line_of = np.searchsorted(np.flatnonzero(chars == ord("\n")), points[decimals == usual])
        alike = np.bincount(line_of, minlength=len(lines))
        with_zero = (decimals == usual) & (chars[points + decimals] == ord("0"))
        if usual < 2 or not (with_zero.any() or usual == self._fixed):
            return {}
        if (alike == self._count).all():
            self._fixed = usual
        found = {
            index: odd_decimals(
                [field.decode("latin-1") for field in split_fields(lines[index])],
                known_fixed=self._fixed,
            )
            for index in np.flatnonzero(alike == self._count - 1).tolist()
        }
        return {index: why for index, why in found.items() if why}

    def _all_have(self, decimals: int, text: bytes, lines: int) -> bool:
        shapes, count = text.translate(_SHAPES), self._count * lines
        return shapes.count(b".%b " % (b"0" * decimals)) == count == shapes.count(b".")


def split_fields(line: bytes) -> list[bytes]:
    if b";" in line and b"." not in line:
        line = line.replace(b",", b".")  # between semicolons, a comma is the decimal mark
    return line.translate(_MARKS_TO_BLANKS).split()


class Restorer:
    """Tells whether one more byte in one number would turn a kinked spectrum into a smooth one.

    A real narrow peak or notch has shoulders, and no byte mends those.
    """

    def __init__(self, wavelengths_nm: Sequence[float], white: float) -> None:
        count, self._white = len(wavelengths_nm), white
        self._third = np.ascontiguousarray(np.diff(np.eye(count), 3))
        self._weight = np.square(self._third).sum(axis=1)
        self._kink = self._third.T / self._weight
        distance = np.abs(np.arange(count - 3)[:, None] + 1.5 - np.arange(count))
        self._near = (distance <= _REACH + 1.5).astype(np.float64)
        self._least = np.square(_LEAST_STEP / np.interp(wavelengths_nm, *_KEENNESS))
        self._share = np.full(count, _SHARE)
        self._share[[0, -1]] = _STRICT_SHARE
        self._bar = self._near * self._share / self._weight

    @staticmethod
    def suits(wavelengths_nm: Sequence[float]) -> bool:
        if len(wavelengths_nm) not in _BANDS:
            return False
        steps = np.diff(wavelengths_nm)
        return bool(steps.max() <= min(_WIDEST_STEP_NM, 1.5 * steps.min()))

    def short_of_a_byte(self, rows: FloatArray, lines: Sequence[bytes]) -> set[int]:
        return {
            row for row, band in self._suspects(rows) if self._mends(rows[row], lines[row], band)
        }

    def _suspects(self, rows: FloatArray) -> list[tuple[int, int]]:
        """The row and band of each kink that some other value in that band would take away."""
        roughness = _root(rows) @ self._third
        kinks = roughness @ self._kink
        kinks *= kinks
        roughness *= roughness
        found = (kinks > roughness @ self._bar) & (kinks > self._least)
        return [(row, band) for row, band in np.argwhere(found).tolist()] if found.any() else []

    def _mends(self, values: FloatArray, line: bytes, band: int) -> bool:
        away = np.abs(np.arange(len(values) - 4) + 2 - band) > 2
        noise = float(np.median(np.abs(np.diff(values, 4))[away])) / 0.6745 / math.sqrt(70)
        if abs(values @ self._third @ self._kink[:, band]) < _NOISE_SIGMAS * noise:
            return False
        fields = split_fields(line)
        others = {len(text.partition(b".")[2]) for at, text in enumerate(fields) if at != band}
        fixed = others == {len(fields[band].partition(b".")[2])}
        guesses = np.array(list(_with_one_more_byte(fields[band], fixed))) / self._white
        steps = _root(guesses) - _root(values[band])
        roughness = _root(values) @ self._third
        left = np.square(roughness + steps[:, None] * self._third[band]) @ self._near[:, band]
        before = np.square(roughness) @ self._near[:, band]
        share = _STRICT_SHARE if _has_shoulders(values, band, noise) else self._share[band]
        return bool(left.min() < (1 - share) * before)


def _has_shoulders(values: FloatArray, band: int, noise: float) -> bool:
    if not 2 <= band < len(values) - 2:
        return False
    far_left, left, value, right, far_right = values[band - 2 : band + 3].tolist()
    height = value - (left + right) / 2
    toward = math.copysign(1, height)
    shoulders = toward * (left - far_left), toward * (right - far_right)
    return bool(min(shoulders) > -noise and sum(shoulders) > _SHOULDERS * abs(height) + 3 * noise)


def _root(values: FloatArray) -> FloatArray:
    return np.sqrt(np.maximum(values + _ROOT_OFFSET, _ROOT_OFFSET / 4))


def _with_one_more_byte(text: bytes, fixed_decimals: bool) -> Iterator[float]:
    whole = len(text.partition(b".")[0])
    for at in range(whole + 1 if fixed_decimals and b"." in text else len(text) + 1):
        for byte in b"0123456789-" if fixed_decimals else b"0123456789-.":
            try:
                yield min(float(text[:at] + bytes([byte]) + text[at:]), 1e6)
            except ValueError:
                continue
