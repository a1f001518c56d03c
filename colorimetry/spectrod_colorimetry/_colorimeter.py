"""Everything selected, for batches of spectra on one grid."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._adaptation import linear_srgb_to_hex, srgb_matrix
from ._conditions import Condition
from ._errors import ColorimetryError
from ._grid import FloatArray, Grid
from ._observing import Setup
from ._pairs import build_pair, compare
from ._resampling import checked_spectra
from ._scales import xyz_to_lab
from ._selection import ALWAYS, SCALES, build_indices, flag_of, scale_name
from ._tables import read_only
from ._user_formula import UserFormula
from ._weights import Method

_BLOCK = 2048  # spectra that stay in the processor's cache


def _rounded(values: FloatArray, decimals: int = 4) -> FloatArray:
    return values.round(decimals) + 0.0  # -0.0 becomes 0.0


def _rows(columns: Any) -> list[Any]:
    """Nested lists and dicts for each sample, with None where a value is undefined."""
    if isinstance(columns, dict):
        keys = tuple(columns)
        rows = zip(*map(_rows, columns.values()), strict=True)
        return [dict(zip(keys, row, strict=True)) for row in rows]
    if columns.dtype != object and not (finite := np.isfinite(columns)).all():
        columns = np.where(finite, columns, np.array(None))
    return list(columns.tolist())


class Colorimeter:
    """Computes color under several conditions at once. Build it once and call `measure` often.

    `reference_white` is a spectrum on the grid, such as a paper's, that takes the place of the
    perfect diffuser in every scale that has a white. XYZ, whiteness and yellowness stay absolute.

    `references` are spectra on the grid that indices name: a blank, a paper, a solid. Each of
    `formulas` is an index. `pairs`, and formulas that use a pair index, keep a place in
    `Colors.indices`, which is NaN until `Colors.compare` is called.
    """

    def __init__(
        self,
        grid: Grid,
        conditions: Sequence[Condition],
        *,
        bandwidth_nm: float = 0.0,
        method: Method = "spline",
        scales: Sequence[str] = (),
        indices: Sequence[str] = (),
        reference_white: ArrayLike | None = None,
        pairs: Sequence[str] = (),
        references: Mapping[str, ArrayLike] | None = None,
        formulas: Mapping[str, UserFormula] | None = None,
    ) -> None:
        if not conditions:
            raise ColorimetryError("at least one condition is needed, such as D65/10")
        self.grid = grid
        self.conditions = tuple(dict.fromkeys(conditions))
        self.bandwidth_nm = bandwidth_nm
        self.method: Method = method
        self.scales = tuple(dict.fromkeys(map(scale_name, scales)))
        self.reference_white = (
            None
            if reference_white is None
            else checked_spectra(np.ravel(reference_white), grid.count).copy()
        )
        self._setup = Setup(
            grid,
            self.conditions,
            bandwidth_nm,
            method,
            self.reference_white,
            {} if references is None else references,
        )
        views = [self._setup.view(condition) for condition in self.conditions]
        self._labels = [str(condition) for condition in self.conditions]
        self._weights = np.hstack([view.weights for view in views])
        self._whites = read_only(np.array([view.white for view in views]))
        self._white_of = dict(zip(self.conditions, self._whites, strict=True))
        self._to_srgb = srgb_matrix(self._whites[0])
        self._scales = {name: SCALES[name] for name in self.scales if name not in ALWAYS}
        self._indices = build_indices(self._setup, indices)
        for name in pairs:
            build_pair(self._setup, name)
        self.flags = {name: flag for name in indices if (flag := flag_of(name))}
        """For an index that has one: its flag's name, and the flag's value where all is well."""
        self.definitions: dict[str, str] = {}
        """Each formula as a text, which is equal where two are defined alike."""
        self._formulas: list[str] = []
        if formulas:
            from ._user_indices import UserIndices

            self._user = UserIndices(self._setup, formulas)
            self.definitions = {name: self._user.definition(name) for name in formulas}
            self._formulas = [name for name in formulas if name not in self._user.pairs]
            pairs = [*pairs, *self._user.pairs]
        self.indices = tuple(dict.fromkeys([*indices, *self._formulas]))
        self.pairs = tuple(dict.fromkeys(pairs))

    def white(self, condition: Condition) -> FloatArray:
        """XYZ of the white to which CIELAB refers."""
        white = self._white_of.get(condition)
        return self._setup.view(condition).white if white is None else white

    def measure(self, values: ArrayLike) -> "Colors":
        """The colors of spectra of shape (n, bands). One spectrum is a batch of one."""
        spectra = checked_spectra(values, self.grid.count).reshape(-1, self.grid.count)
        if len(spectra) <= _BLOCK:
            return Colors(self, spectra, *self._xyz_and_lab(spectra))
        xyz, lab = np.empty((2, len(spectra), len(self.conditions), 3))
        for start in range(0, len(spectra), _BLOCK):
            rows = slice(start, start + _BLOCK)
            xyz[rows], lab[rows] = self._xyz_and_lab(spectra[rows])
        return Colors(self, spectra, xyz, lab)

    def _indices_of(self, spectra: FloatArray) -> dict[str, FloatArray]:
        indices = {name: index(spectra) for name, index in self._indices.items()}
        if self._formulas:
            done = self._user.evaluate(self._formulas, spectra)
            indices.update((name, done[name]) for name in self._formulas)
        for name in self.pairs:
            indices[name] = np.full(len(spectra), np.nan)
        return indices

    def _xyz_and_lab(self, spectra: FloatArray) -> tuple[FloatArray, FloatArray]:
        xyz = (spectra @ self._weights).reshape(len(spectra), len(self.conditions), 3)
        if not np.isfinite(xyz).all():
            raise ColorimetryError("a spectrum holds a value that is not finite")
        return xyz, xyz_to_lab(xyz, self._whites)


class Colors:
    """A measured batch. `xyz` and `lab` hold (n, 3) by condition, `indices` (n,) by name."""

    __slots__ = ("_colorimeter", "_lab", "_xyz", "indices", "values")

    def __init__(
        self, colorimeter: Colorimeter, values: FloatArray, xyz: FloatArray, lab: FloatArray
    ) -> None:
        self._colorimeter = colorimeter
        self._xyz = xyz
        self._lab = lab
        self.values = values
        self.indices: Mapping[str, FloatArray] = colorimeter._indices_of(values)

    def compare(self, standard: ArrayLike, rows: slice | NDArray[np.intp] = slice(None)) -> None:
        """Fill in the colorimeter's `pairs` for these samples, against a spectrum on its grid."""
        for name in self._colorimeter.pairs:
            self.indices[name][rows] = pair_index(
                self._colorimeter, standard, self.values[rows], name
            )

    @property
    def xyz(self) -> Mapping[Condition, FloatArray]:
        return {c: self._xyz[:, at] for at, c in enumerate(self._colorimeter.conditions)}

    @property
    def lab(self) -> Mapping[Condition, FloatArray]:
        return {c: self._lab[:, at] for at, c in enumerate(self._colorimeter.conditions)}

    def records(self) -> list[dict[str, Any]]:
        """For each sample, its `color`, `srgb` and any `indices`: rounded, and ready for JSON."""
        return _rows(self.columns())

    def columns(self) -> dict[str, Any]:
        """The same as one record, in which each value is an array with a row for each sample."""
        colorimeter, lab = self._colorimeter, self._lab
        table = np.concatenate((self._xyz, lab, lab), axis=2)
        a, b = lab[..., 1], lab[..., 2]
        table[..., 7] = np.hypot(a, b)
        table[..., 8] = np.rint(np.arctan2(b, a) * (180e4 / np.pi)) % 360e4 / 1e4
        table = _rounded(table)
        color = {
            label: {"xyz": table[:, at, :3], "lab": table[:, at, 3:6], "lch": table[:, at, 6:]}
            for at, label in enumerate(colorimeter._labels)
        }
        for name in colorimeter._scales:
            for at, label in enumerate(colorimeter._labels):
                color[label][name] = self._scale(name, at)
        swatches = linear_srgb_to_hex(self._xyz[:, 0] @ colorimeter._to_srgb)
        columns = {"color": color, "srgb": np.array(swatches, object)}
        if self.indices:
            columns["indices"] = {name: _rounded(own) for name, own in self.indices.items()}
        return columns

    def _scale(self, name: str, at: int) -> NDArray[Any]:
        colorimeter = self._colorimeter
        scale = colorimeter._scales[name]
        observer = (colorimeter.conditions[at].observer,) if scale.by_observer else ()
        result = scale.convert(self._xyz[:, at], colorimeter._whites[at], *observer)
        if isinstance(result, list):
            return np.fromiter(result, object, len(result))
        return _rounded(result, scale.decimals)


def pair_index(
    colorimeter: Colorimeter, standard: ArrayLike, samples: ArrayLike, name: str
) -> FloatArray:
    """One value per sample, against one standard; all are spectra on the colorimeter's grid.

    `name` is a difference such as `cmc(2:1)`, one of the colorimeter's formulas, or one of `dl`,
    `da`, `db`, `dc`, `dh`, `dl00`, `dc00`, `dh00`, `metamerism(A)`, `strength`, `opacity`, `haze`,
    `gray_change` and `gray_staining`. The reference condition is the colorimeter's first. The
    result is NaN where it is undefined.
    """
    standard = checked_spectra(np.ravel(standard), colorimeter.grid.count)
    samples = checked_spectra(samples, colorimeter.grid.count)
    if name in colorimeter.definitions:
        return colorimeter._user.evaluate([name], samples, standard)[name]
    return compare(colorimeter._setup, name, standard, samples)
