"""Limits on indices: those of a sample alone, and those that compare it with the standard."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spectrod.core.measurement import Quality
from spectrod_colorimetry import (
    Colorimeter,
    ColorimetryError,
    Colors,
    FloatArray,
    Grid,
    pair_index,
    resample,
)

from .base import QualityError, rounded
from .standard import Standard, StandardSpectrum
from .tolerance import Limits, Range

Rows = slice | np.ndarray[tuple[int, ...], np.dtype[np.intp]]

# By the value that a flag has where all is well.
_FLAG_LIMITS = {1: Limits(fail=Range(min=1)), 0: Limits(fail=Range(max=0))}
_FLAG_PHRASES = {1: "{} is outside its range of validity", 0: "too turbid for {}"}
_SHOWN = 300


class LimitedIndex(NamedTuple):
    name: str
    limits: Limits
    phrases: tuple[str, str]  # below and above
    compute: Callable[[Colors, Rows], FloatArray]


def with_definitions(standard: Standard, known: Mapping[str, str], *, renew: bool) -> Standard:
    """A formula's name alone does not say what was limited, once the standard travels."""
    stale = {
        name: known[name]
        for name, limits in standard.tolerance.indices.items()
        if name in known and limits.definition != known[name] and (renew or not limits.definition)
    }
    if not stale:
        return standard
    return standard.model_copy(update={"tolerance": standard.tolerance.with_definitions(stale)})


def _check_definition(standard: Standard, name: str, ours: str | None) -> None:
    theirs = standard.tolerance.indices[name].definition
    if theirs in (None, ours):
        return
    problem = (
        f"standard {standard.name!r} has limits on the formula {name!r}, defined as "
        f"`{str(theirs)[:_SHOWN]}`"
    )
    if ours is None:
        raise QualityError(
            "unknown_formula", f"{problem}, which this node lacks; add it to color.formulas"
        )
    raise QualityError(
        "unlike_formula",
        f"{problem}, but this node has `{ours[:_SHOWN]}`; define it alike in color.formulas, or "
        "give the standard limits that are meant for this node's formula, without `definition`",
    )


def check_indices(standard: Standard, colorimeter: Colorimeter) -> None:
    """Refuse a limit on an index that is neither selected nor computable against the standard."""
    conditions, selected = colorimeter.conditions, colorimeter.indices
    flags = [flag.name for flag in colorimeter.flags.values()]
    for name in standard.tolerance.indices:
        _check_definition(standard, name, colorimeter.definitions.get(name))
        if name in selected or name in flags:
            continue
        if name in colorimeter.pairs and standard.spectrum is None:
            raise QualityError(
                "invalid_index",
                f"standard {standard.name!r} has limits on {name!r}, which compares with the "
                "standard's spectrum; give the standard as a file or a spectrum",
            )
        if name in colorimeter.definitions:
            continue
        problem = (
            f"standard {standard.name!r} has limits on the index {name!r}, which is not in "
            f"color.indices or color.formulas ({', '.join(selected) or 'empty'})"
        )
        if standard.spectrum is None:
            raise QualityError(
                "invalid_index",
                f"{problem}; add it there or, if it compares with the standard as metamerism and "
                "strength do, give the standard as a file or a spectrum",
            )
        values = np.array(standard.spectrum.values)
        unlike = 0.9 * values + 0.02 * (1 + np.sin(standard.spectrum.grid.wavelengths_nm / 25))
        try:
            meter = Colorimeter(standard.spectrum.grid, conditions)
            trial = pair_index(meter, values, unlike[None], name)[0]
        except ColorimetryError as error:
            raise QualityError("invalid_index", f"{problem}, nor a pair index: {error}") from error
        if not 1e-9 < abs(trial) < np.inf:
            result = "always 0" if np.isfinite(trial) else "undefined"
            raise QualityError(
                "invalid_index",
                f"standard {standard.name!r}: {name} is {result} against this standard under "
                f"{conditions[0]}, so a limit on it would decide nothing",
            )


def limited_indices(standard: Standard, colorimeter: Colorimeter) -> list[LimitedIndex]:
    """The indices that decide a verdict, for a standard that has passed `check_indices`."""
    given = standard.tolerance.indices
    at_hand = {*colorimeter.indices, *colorimeter.pairs}
    at_hand.update(flag.name for flag in colorimeter.flags.values())
    indices = []
    for name, limits in given.items():
        phrases = (f"{name} too low", f"{name} too high")
        if standard.spectrum is not None and name not in at_hand:
            against = _against(standard, standard.spectrum, colorimeter, name)
            indices.append(LimitedIndex(name, limits, phrases, against))
            continue
        indices.append(LimitedIndex(name, limits, phrases, _selected(name)))
        # Outside whiteness's range a blue scores as very white, and haze makes a beer look dark.
        if (flag := colorimeter.flags.get(name)) and flag.name not in given:
            invalid, allowed = _FLAG_PHRASES[flag.good].format(name), _FLAG_LIMITS[flag.good]
            indices.append(LimitedIndex(flag.name, allowed, (invalid,) * 2, _selected(flag.name)))
    return indices


def with_all_indices(
    qualities: Sequence[Quality | None], indices: Mapping[str, FloatArray], colorimeter: Colorimeter
) -> list[Quality | None]:
    """For statistics: copies whose `indices` also have the valid ones without limits."""
    columns = {name: indices[name] for name in (*colorimeter.indices, *colorimeter.pairs)}
    for name, flag in colorimeter.flags.items():
        columns[name] = np.where(indices[flag.name] == flag.good, columns[name], np.nan)
    rows = rounded(np.column_stack(list(columns.values())))
    return [
        quality
        and {
            **quality,
            "indices": dict(zip(columns, row, strict=True)) | quality.get("indices", {}),
        }
        for quality, row in zip(qualities, rows, strict=True)
    ]


def _selected(name: str) -> Callable[[Colors, Rows], FloatArray]:
    return lambda colors, rows: colors.indices[name][rows]


def _against(
    standard: Standard, spectrum: StandardSpectrum, colorimeter: Colorimeter, name: str
) -> Callable[[Colors, Rows], FloatArray]:
    values = as_seen(spectrum, colorimeter)
    try:
        pair_index(colorimeter, values, values[None], name)
    except ColorimetryError as error:
        raise QualityError("invalid_index", f"standard {standard.name!r}: {error}") from error
    return lambda colors, rows: pair_index(colorimeter, values, colors.values[rows], name)


def as_seen(spectrum: StandardSpectrum, colorimeter: Colorimeter) -> FloatArray:
    """The standard as an instrument with this grid and bandpass would read it."""
    grid, bandwidth_nm = colorimeter.grid, colorimeter.bandwidth_nm

    def shifted(by_nm: float) -> FloatArray:
        moved = Grid(grid.start_nm + by_nm, grid.step_nm, grid.count)
        return resample(spectrum.grid.wavelengths_nm, spectrum.values, moved)

    values = shifted(0.0)
    if bandwidth_nm == spectrum.bandwidth_nm:
        return values
    # A triangular bandpass of width w adds w²/12 times the second derivative.
    lag_nm = max(bandwidth_nm, spectrum.bandwidth_nm)
    gain = (bandwidth_nm**2 - spectrum.bandwidth_nm**2) / (12 * lag_nm**2)
    return values + gain * (shifted(-lag_nm) + shifted(lag_nm) - 2 * values)
