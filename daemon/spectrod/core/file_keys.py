"""Keys that name a file. It is read during validation, so that a mistake carries its key."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, ValidationInfo

from spectrod_colorimetry import files

from .errors import choices
from .fields import Sample

_log = logging.getLogger(__name__)


def resolve(path: str | Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    found = folder / Path(path).expanduser()
    if any(character < " " for character in str(path)) and not found.exists():
        raise ValueError("there is no such file; write a path with backslashes in 'single quotes'")
    return found


def read_spectra(
    path: Path, scale: files.Scale | None, quantity: files.Quantity | None = None
) -> Sequence[files.Spectrum]:
    """Logs the reader's warnings, such as a scale that it had to guess."""
    file = files.read(path, scale=scale, quantity=quantity)
    for warning in file.warnings:
        _log.warning("%s", warning)
    return file.spectra


def _existing(path: Path, info: ValidationInfo) -> Path:
    path = resolve(path, info)
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    return path


def _read_samples(value: Any, info: ValidationInfo, quantity: files.Quantity | None) -> Any:
    """`"tiles.csv"`, or `{ file = "tiles.csv", sample = "white", scale = "percent" }`."""
    table = {"file": value} if isinstance(value, str) else value
    if not (
        isinstance(table, dict)
        and isinstance(table.get("file"), str)
        and table.keys() <= {"file", "sample", "scale"}
        and table.get("scale") in (None, "percent", "fraction")
    ):
        raise ValueError(
            'expected a file name, or { file = "...", sample = "...", scale = "percent" }'
        )
    path = resolve(table["file"], info)
    spectra = read_spectra(path, table.get("scale"), quantity)
    name = table.get("sample")
    chosen = [spectrum for spectrum in spectra if name in (None, spectrum.name)]
    if not chosen:
        known = choices(str(name), (spectrum.name for spectrum in spectra))
        raise ValueError(f"{path} has no sample {name!r}; {known}")
    return tuple(Sample.of(spectrum) for spectrum in chosen)


def _samples(value: Any, info: ValidationInfo) -> Any:
    return _read_samples(value, info, None)


def _one_lamp(value: Any, info: ValidationInfo) -> Any:
    lamp, *others = _read_samples(value, info, "emission")
    if others:
        raise ValueError(
            'the file holds several spectra; expected { file = "...", sample = "NAME" }'
        )
    return lamp


def _one_sample(value: Any, info: ValidationInfo) -> Any:
    if info.context is None:  # stored in a recipe: already read
        return value
    samples = _samples(value, info)
    if len(samples) > 1:
        whites = [sample for sample in samples if sample.name.strip().lower() == "white"]
        if len(whites) != 1:
            raise ValueError(
                f"the file holds {len(samples)} spectra; "
                'expected one, or { file = "...", sample = "NAME" }'
            )
        return whites[0]
    return samples[0]


ExistingFile = Annotated[Path, AfterValidator(_existing)]
Folder = Annotated[Path, AfterValidator(resolve)]
SamplesFile = Annotated[tuple[Sample, ...], BeforeValidator(_samples)]
LampFile = Annotated[Sample, BeforeValidator(_one_lamp)]
WhiteFile = Annotated[Sample, BeforeValidator(_one_sample)]
